"""Take the orbitals that are always full or always empty out of a list.

Projecting an approximation on the other orbitals keeps its form and loses no overlap, so a best one
lies among them. For the full orbitals the same holds for the holes.
"""

import numpy as np

from stiefel_anti._kernels import strings
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states.base import State
from stiefel_anti.fermions._states.sparse import SparseWaveFunction, in_other_orbitals

# Writing the strings anew pays if at most this share of the orbitals is left.
_WORTHWHILE = 0.9


class IdleOrbitals:
    """`state` is the list in the used orbitals alone.

    `basis` is a signed permutation with the `full` orbitals first, then the columns `used`, then
    the empty ones. Its signs are those of moving the full orbitals to the front of each string.
    """

    def __init__(self, whole: SparseWaveFunction, is_full: Array, is_used: Array) -> None:
        self.order = np.argsort(np.where(is_full, 0, np.where(is_used, 1, 2)), kind="stable")
        self.full, norb = int(is_full.sum()), int(is_used.sum())
        self.used = slice(self.full, self.full + norb)
        full_above = self.full - np.cumsum(is_full)
        self.basis = np.diag((-1.0) ** (full_above * is_used))[:, self.order].astype(whole.dtype)
        self.state = in_other_orbitals(whole, norb, lambda _, occupied: occupied[:, is_used])

    def frame(self, unitary: Array) -> Array:
        """All orbitals of the shorter list in the whole basis, between the idle ones."""
        frame = self.basis.copy()
        frame[:, self.used] = self.basis[:, self.used] @ unitary
        return frame


def idle_orbitals(state: State) -> IdleOrbitals | None:
    """Those of a list in memory, if it has enough of them to matter."""
    if not isinstance(state, SparseWaveFunction):
        return None
    words = np.vstack(state.strings)
    ever, always = np.bitwise_or.reduce(words), np.bitwise_and.reduce(words)
    is_occupied, is_full = strings.unpacked(np.array([ever, always]), state.norb)
    if np.array_equal(is_full, is_occupied):  # one closed shell; a state needs an electron
        is_full[is_full.argmax()] = False
    is_used = is_occupied & ~is_full
    return IdleOrbitals(state, is_full, is_used) if is_used.mean() <= _WORTHWHILE else None
