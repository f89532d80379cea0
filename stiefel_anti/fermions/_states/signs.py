"""Whether a list was read with the right signs. Wrong ones keep the norm, but seldom the spin."""

import math
from typing import NamedTuple

import numpy as np

from stiefel_anti._kernels import strings
from stiefel_anti._support.typing import Array

SIGNS = ("blocked", "interleaved")
# One reading is clearly purer if its <S^2> is this many times closer to that of a pure spin.
_PURER = 5
# Truncating a list moves <S^2> by less than this.
_PURE = 0.05
# Printing the coefficients with a few digits moves it by less than this.
_IMPURE = 1e-4


def other_signs(signs: str) -> str:
    return SIGNS[1 - SIGNS.index(signs)]


def exchange_overlap(alpha: Array, beta: Array, coefficients: Array) -> float:
    """The overlap of distinct determinants with those that have the spins exchanged.

    For a pure spin with equally many alpha and beta electrons it is +- the squared norm. It is a
    sum over groups of determinants with the same open shells.
    """
    both = np.vstack([np.hstack([alpha, beta]), np.hstack([beta, alpha])])
    own, exchanged = np.split(strings.numbered(both, len(both))[1], 2)
    by_label = np.zeros(len(both), coefficients.dtype)
    by_label[own] = coefficients
    return float(np.vdot(coefficients, by_label[exchanged]).real)


def could_be_couplings(codes: Array) -> bool:
    """Whether beta electrons (2) occur, but never outnumber the alpha ones (1) before them."""
    steps = (codes == 1).astype(np.int16) - (codes == 2)
    return bool(steps.min() < 0 <= steps.cumsum(axis=1, dtype=np.int16).min())


class Readings(NamedTuple):
    """<S^2> with the `signs` that were taken, and with the others.

    `exchange` has the `exchange_overlap` of the normalized state in both readings, if it is known.
    """

    signs: str
    taken: float
    otherwise: float
    nelec: tuple[int, int]
    exchange: tuple[float, float] = (0.0, 0.0)

    def __str__(self) -> str:
        return (
            f"<S^2> is {self.taken:.4f} with {self.signs} signs and {self.otherwise:.4f} with "
            f"{other_signs(self.signs)} ones"
        )

    @property
    def other_is_purer(self) -> bool:
        """A mixture of spins can have the mean of a pure one, but not its exchange symmetry."""
        taken, otherwise = self._impurity(self.taken), self._impurity(self.otherwise)
        is_as_symmetric = abs(self.exchange[1]) > abs(self.exchange[0]) - _IMPURE
        return taken > max(_IMPURE, _PURER * otherwise) and otherwise < _PURE and is_as_symmetric

    @property
    def other_is_lower(self) -> bool:
        """Two open shells make a singlet in one reading, and as pure a triplet in the other."""
        return self._impurity(self.otherwise) < _IMPURE and self.taken > self.otherwise + 1

    @property
    def neither_is_pure(self) -> bool:
        return min(self._impurity(self.taken), self._impurity(self.otherwise)) > _IMPURE

    @property
    def misreading(self) -> str:
        return f"{self}, so the signs are probably misread; pass signs={other_signs(self.signs)!r}"

    def _impurity(self, square: float) -> float:
        """The distance to the nearest S (S + 1) that these electrons can have."""
        lowest = abs(self.nelec[0] - self.nelec[1]) / 2
        below = lowest + max(0, math.floor(math.sqrt(square + 0.25) - 0.5 - lowest))
        return min(abs(square - spin * (spin + 1)) for spin in (below, below + 1))
