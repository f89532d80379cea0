"""The determinants that are kept: a full core, any occupation of the active orbitals, no more."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from stiefel_anti._kernels import colex, spectrum
from stiefel_anti._support.memory import TooLargeError, require_memory
from stiefel_anti._support.typing import Array


class SpinSpace(NamedTuple):
    """One spin's strings: `ncore` orbitals full, and `electrons` more in the next `ncas`.

    An active space that is more than half full is described by its holes, for which the empty
    orbitals are the core. The expansion of its minors then passes through no larger level.
    """

    norb: int
    ncore: int
    ncas: int
    electrons: int

    @classmethod
    def of(cls, norb: int, ncore: int, ncas: int, electrons: int) -> Self:
        """The same, with active orbitals that are all full or all empty left out."""
        if 0 < electrons < ncas:
            return cls(norb, ncore, ncas, electrons)
        return cls(norb, ncore + electrons, 0, 0)

    @property
    def size(self) -> int:
        return math.comb(self.ncas, self.electrons)

    @property
    def rank(self) -> int:
        return self.ncore + self.ncas

    @property
    def active(self) -> slice:
        return slice(self.ncore, self.rank)

    @property
    def holes(self) -> bool:
        return 2 * self.electrons > self.ncas

    @property
    def forced(self) -> int:
        """How many of the `places` every string takes."""
        return self.norb - self.rank if self.holes else self.ncore

    @property
    def places(self) -> Array:
        """The orbitals whose minors are taken."""
        forced = range(self.rank, self.norb) if self.holes else range(self.ncore)
        return np.array([*forced, *range(self.ncore, self.rank)], dtype=int)

    def conjugated(self, matrix: Array) -> Array:
        """Overlaps are minors of the conjugate orbitals, and for holes of the orbitals as such."""
        return matrix if self.holes else matrix.conj()

    def for_electrons(self, amplitudes: Array, orbitals: Array) -> Array:
        """Amplitudes whose rows are this spin's, in the order and signs of electron strings."""
        if not self.holes:
            return amplitudes
        # Jacobi's identity between complementary minors of a unitary matrix.
        swaps = math.comb(self.ncore, 2) + self.electrons * self.ncore
        swaps += self.forced * (self.ncas - self.electrons)
        signs = colex.products((-1.0) ** np.arange(self.ncas), self.electrons)
        phase = (-1) ** swaps * np.linalg.det(orbitals).conj()
        return np.asarray(phase * signs[:, None] * amplitudes[::-1])

    def density(self, amplitudes: Array, kept: float) -> Array:
        """This spin's density matrix in the model space's orbitals; its strings label the rows."""
        density = np.diag(kept * (np.arange(self.norb) < self.ncore)).astype(amplitudes.dtype)
        if self.ncas:
            rows = np.ascontiguousarray(amplitudes)
            basis, roots = spectrum.natural_basis(rows, self.ncas, self.electrons, 1.0, rough=True)
            density[self.active, self.active] = basis * roots**2 @ basis.conj().T
        return density


def entries_needed(spaces: Sequence[SpinSpace], strings: int) -> int:
    """Roughly how many numbers a solve holds at once, for a state with this many strings."""
    alpha, beta = (space.size for space in spaces)
    # Minors over the strings, the kernels' programs and registers, and amplitudes.
    return (3 * strings + 2000) * (alpha + beta) + 10 * alpha * beta


def fits(spaces: Sequence[SpinSpace], strings: int, itemsize: int) -> bool:
    try:
        require_memory(entries_needed(spaces, strings), itemsize, "")
    except TooLargeError:
        return False
    return True


def require_fit(
    spaces: Sequence[SpinSpace], strings: int, itemsize: int, what: str, advice: Callable[[], str]
) -> None:
    if not fits(spaces, strings, itemsize):
        count = math.prod(space.size for space in spaces)
        described = f"the model space of {what}, with {count:,} determinants,"
        require_memory(entries_needed(spaces, strings), itemsize, described, advice())
