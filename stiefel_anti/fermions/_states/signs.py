"""Whether a list was read with the right signs. Wrong ones keep the norm, but seldom the spin."""

import math
from typing import NamedTuple

SIGNS = ("blocked", "interleaved")
# One reading is clearly purer if <S^2> is this many times closer to that of a pure spin, ...
_PURER = 5
# ... no farther from it than a truncated list leaves it, and the other's distance is no rounding.
_PURE, _IMPURE = 0.05, 1e-4


def other_signs(signs: str) -> str:
    return SIGNS[signs == SIGNS[0]]


class Readings(NamedTuple):
    """<S^2> with the `signs` that were taken, and with the others."""

    signs: str
    taken: float
    otherwise: float
    nelec: tuple[int, int]

    def __str__(self) -> str:
        return (
            f"<S^2> is {self.taken:.4f} with {self.signs} signs and {self.otherwise:.4f} with "
            f"{other_signs(self.signs)} ones"
        )

    @property
    def other_is_purer(self) -> bool:
        taken, otherwise = self._impurity(self.taken), self._impurity(self.otherwise)
        return taken > max(_IMPURE, _PURER * otherwise) and otherwise < _PURE

    @property
    def other_is_lower(self) -> bool:
        """Two open shells make a singlet in one reading, and as pure a triplet in the other."""
        return self._impurity(self.otherwise) < _IMPURE and self.taken > self.otherwise + 1

    @property
    def misreading(self) -> str:
        return f"{self}, so the signs are probably misread; pass signs={other_signs(self.signs)!r}"

    def _impurity(self, square: float) -> float:
        """The distance to the nearest S (S + 1) that these electrons can have."""
        lowest = abs(self.nelec[0] - self.nelec[1]) / 2
        below = lowest + max(0, math.floor(math.sqrt(square + 0.25) - 0.5 - lowest))
        return min(abs(square - spin * (spin + 1)) for spin in (below, below + 1))
