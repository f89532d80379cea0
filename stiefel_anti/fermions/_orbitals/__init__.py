"""The search for the best orbitals, closest determinant or active space of a state."""
