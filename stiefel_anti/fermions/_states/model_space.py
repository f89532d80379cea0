"""The determinants that are kept: a full core, any occupation of the active orbitals, no more."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from stiefel_anti._core import bases
from stiefel_anti._kernels import colex, spectrum
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._support.checks import finite_array, is_orthonormal, whole_number
from stiefel_anti._support.memory import TooLargeError, require_memory
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states import layouts
from stiefel_anti.fermions._states.base import State
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.layouts import Electrons
from stiefel_anti.fermions._states.projection import Projectable, Projected, string_matrix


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


def spin_spaces(state: State, ncore: int, ncas: Sequence[int]) -> list[SpinSpace]:
    """Those of alpha and beta, with a number of active orbitals for each."""
    sizes = zip(ncas, state.nelec, strict=True)
    return [SpinSpace.of(state.norb, ncore, size, count - ncore) for size, count in sizes]


def matrix_for(state: State, spaces: Sequence[SpinSpace]) -> Projectable:
    return string_matrix(state, (spaces[0].holes, spaces[1].holes))


def projection_at(
    matrix: Projectable, spaces: Sequence[SpinSpace], frames: Sequence[Array]
) -> Projected:
    """The state's amplitudes in one unitary, or in one for each spin."""
    columns = [
        space.conjugated(frame[:, space.places])
        for space, frame in zip(spaces, (frames[0], frames[-1]), strict=True)
    ]
    tied = len(frames) == 1 and spaces[0] == spaces[1]
    return matrix.projection(columns, [space.forced for space in spaces], tied)


def for_electrons(
    projection: Projected, spaces: Sequence[SpinSpace], frames: Sequence[Array]
) -> Array:
    """The amplitudes as a CI vector, also where they were computed for holes."""
    half = spaces[0].for_electrons(projection.amplitudes, frames[0])
    return spaces[1].for_electrons(half.T, frames[-1]).T


@own_threads()
def active_part(
    state: State, orbitals: ArrayLike, ncas: int, nelecas: int | Electrons
) -> WaveFunction:
    """See `SparseWaveFunction.project`."""
    ncore, ncas, nelecas = checked_active_space(state, ncas, nelecas)
    given = finite_array(orbitals, "orbitals")
    if (
        given.ndim != 2
        or len(given) != state.norb
        or given.shape[1] < ncore + ncas
        or not is_orthonormal(given, layouts.rounding_of(orbitals))
    ):
        raise ValueError(
            f"orbitals of shape {given.shape} must have {state.norb} rows and at least {ncore} "
            f"core and {ncas} active orthonormal columns, in the basis of the state's own orbitals"
        )
    given = scipy.linalg.polar(given)[0]  # the nearest ones that are orthonormal in full
    frame = np.hstack([given, bases.complement(given)]).astype(np.result_type(given, state.dtype))
    spaces = spin_spaces(state, ncore, (ncas, ncas))
    projection = projection_at(matrix_for(state, spaces), spaces, [frame])
    amplitudes = for_electrons(projection, spaces, [frame])
    return WaveFunction(state.norm() * amplitudes, ncas, nelecas, copy=False)


def checked_active_space(state: State, ncas: Any, nelecas: Any) -> tuple[int, int, Electrons]:
    """The numbers of core orbitals, of active ones, and of active electrons, if they fit."""
    ncas, (alpha, beta) = whole_number(ncas, "ncas", 1), state.nelec
    given = [nelecas] if np.ndim(nelecas) == 0 else list(nelecas)
    counts = [whole_number(count, "nelecas", 0) for count in given]
    ncore = (alpha + beta - sum(counts)) // 2
    active = alpha - ncore, beta - ncore
    if not 0 <= ncore <= min(alpha, beta) or counts not in ([sum(active)], list(active)):
        raise ValueError(
            f"nelecas is {nelecas}, but the state has {state.nelec} electrons and the core holds "
            f"pairs; choose a total from {abs(alpha - beta) or 2} to {alpha + beta} in steps of 2"
        )
    if not sum(active):
        raise ValueError("an active space needs electrons; for none, use closest_determinant")
    if not max(active) <= ncas <= state.norb - ncore:
        raise ValueError(
            f"cannot have {ncas} active orbitals for {active} electrons beside {ncore} core "
            f"orbitals, of {state.norb} in all; choose from {max(active)} to {state.norb - ncore}"
        )
    what = f"{sum(active)} electrons in {ncas} orbitals"
    require_fit(state, ncore, (ncas, ncas), what, "active orbitals")
    return ncore, ncas, active


def fitting_sizes(state: State, ncore: int) -> list[int]:
    """The numbers of active orbitals beside this core for which a solve fits in memory."""
    strings, sizes = string_matrix(state).strings_per_process, []
    with contextlib.suppress(TooLargeError):
        for ncas in range(max(state.nelec) - ncore, state.norb - ncore + 1):
            spaces = spin_spaces(state, ncore, (ncas, ncas))
            require_memory(_entries_needed(spaces, strings), state.dtype.itemsize, "")
            sizes.append(ncas)
    return sizes


def require_fit(state: State, ncore: int, ncas: Sequence[int], what: str, unit: str) -> None:
    spaces = spin_spaces(state, ncore, ncas)
    needed = _entries_needed(spaces, string_matrix(state).strings_per_process)
    what = f"the model space of {what}, with {math.prod(x.size for x in spaces):,} determinants,"
    with contextlib.suppress(TooLargeError):  # the advice is worked out only if it is needed
        return require_memory(needed, state.dtype.itemsize, what)
    fitting = fitting_sizes(state, ncore)
    advice = f"at most {fitting[-1]} {unit} would fit" if fitting else "truncate the state"
    require_memory(needed, state.dtype.itemsize, what, advice)


def _entries_needed(spaces: Sequence[SpinSpace], strings: int) -> int:
    """Roughly how many numbers a solve holds at once, for a state with this many strings."""
    alpha, beta = (space.size for space in spaces)
    # Minors over the strings, the kernels' programs and registers, and amplitudes.
    return (3 * strings + 2000) * (alpha + beta) + 10 * alpha * beta
