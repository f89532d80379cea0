"""Choose among orbitals of equal occupation, which an eigensolver leaves turned at random."""

import numpy as np

from stiefel_anti._support.typing import Array

# Occupations are equal within this share of their size, which is what a CI solver leaves.
_EQUAL = 1e-7
# This is what rounding leaves of an occupation 0.
_ZERO = 1e-14


def aligned(orbitals: Array, occupations: Array) -> Array:
    """Turn each run of equally occupied columns to lie along the state's own orbitals.

    They become eigenvectors of an operator that is diagonal in those orbitals. It commutes with
    every symmetry that labels them, so a run that has such a symmetry gets orbitals that have it.
    """
    tied = np.abs(np.diff(occupations)) <= _EQUAL * occupations[:-1] + _ZERO
    if not tied.any():
        return orbitals
    orbitals = orbitals.copy()
    levels = np.sqrt(np.arange(len(orbitals)) + np.pi)[:, None]  # no two means of these tie
    for run in np.split(np.arange(len(occupations)), np.flatnonzero(~tied) + 1):
        if len(run) > 1:
            part = orbitals[:, run]
            orbitals[:, run] = part @ np.linalg.eigh(part.conj().T @ (levels * part))[1]
    return orbitals
