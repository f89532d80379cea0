"""Hamiltonians, and their lowest states in compressed form."""
