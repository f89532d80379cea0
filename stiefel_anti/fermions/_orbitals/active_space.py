"""The core and active orbitals that keep the most of a state."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Unpack, cast

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from stiefel_anti._calls.approximate import Options, approximate
from stiefel_anti._core import bases
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.input import Input
from stiefel_anti._core.run import Run
from stiefel_anti._core.saved import Arrays
from stiefel_anti._kernels import colex
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._support.checks import finite_array, is_orthonormal, one_of, whole_number
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._orbitals.flag_cost import FlagCost
from stiefel_anti.fermions._orbitals.flag_expansion import for_electrons, projected
from stiefel_anti.fermions._orbitals.groupings import groupings
from stiefel_anti.fermions._orbitals.result import OrbitalResult
from stiefel_anti.fermions._states import layouts
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.list_base import State, checked_any_state
from stiefel_anti.fermions._states.model_space import SpinSpace, fits, require_fit
from stiefel_anti.fermions._states.projection import string_matrix

Electrons = tuple[int, int]

# No step moves an orbital to another irrep. So many ways to group them are evaluated, so many of
# the best become starts, and after so many those take turns with the other starts.
_GROUPINGS, _SOLVED_GROUPINGS, _FIRST_GROUPINGS = 32, 10, 2


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class ActiveSpaceResult(OrbitalResult):
    """An `OrbitalResult` whose first `ncore` orbitals are doubly occupied.

    `orbitals` is a full rotation: the core, the `ncas` active orbitals, then the empty ones.
    `state` and `ci` are normalized, in the active orbitals alone and with `nelec` electrons, as
    PySCF's CASCI has them. `core` is that state before it was normalized, and not the core
    orbitals. `factor` holds the core and the active orbitals.

    Attributes
    ----------
    ncore : int
    orbsym : ndarray of shape (norb,), or None
        The irrep of each new orbital, if those of the old ones were given.
    """

    kind: ClassVar[str] = "active-space-result"

    ncore: int
    orbsym: Array | None = None

    @property
    def ncas(self) -> int:
        """The number of active orbitals."""
        return cast(int, self.rank) - self.ncore

    def reconstruct(self) -> WaveFunction:
        """The projected state in the original orbitals, if a `WaveFunction` of it fits."""
        rank, ncore = self.ncore + self.ncas, self.ncore
        nelec = self.nelec[0] + ncore, self.nelec[1] + ncore
        places = []
        for count in self.nelec:
            active = ncore + colex.index_sets(self.ncas, count)
            sets = np.hstack([np.tile(np.arange(ncore), (len(active), 1)), active])
            places.append(colex.positions(sets, rank))
        matrix = np.zeros(layouts.matrix_shape(rank, nelec), dtype=self.core.dtype)
        matrix[np.ix_(*places)] = cast(WaveFunction, self.core).matrix
        return WaveFunction(matrix, rank, nelec, copy=False).transform(self.factor)

    def cost_on(self, source: Input) -> "ActiveSpaceCost":
        return ActiveSpaceCost(cast(State, source), self.ncas, self.nelec)

    def _headline(self) -> dict[str, str]:
        active = f"{self.ncas} active with {self.nelec} electrons"
        empty = len(self.orbitals) - self.ncore - self.ncas
        return super()._headline() | {"orbitals": f"{self.ncore} core, {active}, {empty} empty"}

    def facts(self) -> dict[str, object]:
        more = {"ncore": self.ncore, "ncas": self.ncas, "nelecas": self.nelec}
        return super().facts() | more | {"occupations": self.state.natural_orbitals()[0].tolist()}

    def to_arrays(self) -> dict[str, ArrayLike]:
        labels = {} if self.orbsym is None else {"orbsym": self.orbsym}
        return super().to_arrays() | {"ncore": self.ncore, **labels}

    @classmethod
    def _fields_in(cls, arrays: Arrays) -> dict[str, Any]:
        own = {"ncore": arrays["ncore"].item(), "orbsym": arrays.get("orbsym")}
        return super()._fields_in(arrays) | own


class ActiveSpaceCost(FlagCost):
    """A `FlagCost` whose core and active orbitals both spins share."""

    def __init__(
        self, state: State, ncas: int, nelecas: int | Electrons, orbsym: ArrayLike | None = None
    ) -> None:
        self.ncore, self.ncas, self.nelecas = _checked(checked_any_state(state), ncas, nelecas)
        labels = None if orbsym is None else _checked_orbsym(orbsym, state.norb)
        spaces = _spaces(state.norb, self.ncore, self.ncas, self.nelecas)
        super().__init__(state, spaces, "restricted", labels)

    def __repr__(self) -> str:
        return f"ActiveSpaceCost({self.state!r}, ncas={self.ncas}, nelecas={self.nelecas})"

    def _columns_given(self, index: int) -> int:
        return self.ncore + self.ncas

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Point]:
        others = super().further_starts(rng, solve)
        for place, point in enumerate([] if self._orbsym is None else self._regrouped()):
            yield point
            if place >= _FIRST_GROUPINGS:
                yield next(others)
        yield from others

    def _regrouped(self) -> list[Array]:
        """Natural orbitals with other numbers of each irrep in the groups, the best first."""
        natural = cast(Array, self.start("natural"))
        occupations = np.sum(natural.conj() * (self.state.density_matrix() @ natural), axis=0).real
        orders = groupings(occupations, self._flags[0].irreps(natural), self.ncore, self.ncas)
        points = [natural[:, order] for order in itertools.islice(orders, 1, _GROUPINGS)]
        points.sort(key=lambda point: self.evaluate(point, 0).value)
        return points[:_SOLVED_GROUPINGS]

    @own_threads()
    def result(self, run: Run) -> ActiveSpaceResult:
        (orbitals,) = self._ordered(run.point)
        return ActiveSpaceResult.from_run(
            run,
            point=orbitals,
            factor=orbitals[:, : self.ncore + self.ncas],
            orbitals=orbitals,
            _make_core=functools.partial(projection, self.state, orbitals, self.ncas, self.nelecas),
            spin=self.spin,
            nelec=self.nelecas,
            ncore=self.ncore,
            orbsym=None if self._orbsym is None else self._flags[0].irreps(orbitals),
            **self._natural_fields(),
        )


def best_active_space(
    state: State,
    ncas: int,
    nelecas: int | Electrons,
    *,
    orbsym: ArrayLike | None = None,
    **options: Unpack[Options],
) -> ActiveSpaceResult:
    """Find the core and active orbitals whose determinants hold the largest share of a state.

    This maximises the overlap; it does not minimise the energy.

    Parameters
    ----------
    state : WaveFunction or SparseWaveFunction
        A real state is searched over real orbitals, a complex one over complex orbitals.
    ncas : int
        The number of active orbitals.
    nelecas : int or (int, int)
        The active electrons, in all or of each spin. The others fill the core in pairs.
    orbsym : array_like of shape (norb,), optional
        The irrep of each of the state's orbitals, as integers or names. Every new orbital then
        stays within one irrep, and the starts try different numbers of each in the active space.
    **options
        As for `best_orbitals`. A matrix as `start` has the core first, then the active orbitals.

    Returns
    -------
    ActiveSpaceResult
        `mo_coeff @ result.orbitals` and `result.ci` are what PySCF's CASCI takes.

    Raises
    ------
    TooLargeError
        If the active space does not fit in memory; it names one that would.

    Examples
    --------
    >>> from stiefel_anti.fermions import SparseWaveFunction, best_active_space
    >>> psi = SparseWaveFunction.from_occupation_strings(["2200", "2020", "0202"], [4, -2, -1])
    >>> result = best_active_space(psi, ncas=2, nelecas=2)
    >>> result.ncore, round(result.overlap**2 * 21, 6)
    (1, 20.0)
    """
    for name in options:
        one_of(name, "option", Options.__annotations__)
    cost = ActiveSpaceCost(state, ncas, nelecas, orbsym)
    return cast(ActiveSpaceResult, approximate(cost, **options))


@own_threads()
def projection(
    state: State, orbitals: ArrayLike, ncas: int, nelecas: int | Electrons
) -> WaveFunction:
    """See `SparseWaveFunction.project`."""
    ncore, ncas, nelecas = _checked(state, ncas, nelecas)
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
    spaces = _spaces(state.norb, ncore, ncas, nelecas)
    matrix = string_matrix(state, (spaces[0].holes, spaces[1].holes))
    amplitudes = for_electrons(projected(matrix, spaces, frame), spaces, frame)
    return WaveFunction(state.norm() * amplitudes, ncas, nelecas, copy=False)


def _spaces(norb: int, ncore: int, ncas: int, nelecas: Sequence[int]) -> list[SpinSpace]:
    return [SpinSpace.of(norb, ncore, ncas, count) for count in nelecas]


def _checked(state: State, ncas: Any, nelecas: Any) -> tuple[int, int, Electrons]:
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
    strings, itemsize = string_matrix(state).strings_per_process, state.dtype.itemsize

    def advice() -> str:
        for fewer in range(ncas - 1, max(active) - 1, -1):
            if fits(_spaces(state.norb, ncore, fewer, active), strings, itemsize):
                return f"at most {fewer} active orbitals would fit these electrons"
        return "truncate the state"

    what = f"{sum(active)} electrons in {ncas} orbitals"
    require_fit(_spaces(state.norb, ncore, ncas, active), strings, itemsize, what, advice)
    return ncore, ncas, active


def _checked_orbsym(orbsym: ArrayLike, norb: int) -> Array:
    labels = np.array(orbsym)
    if labels.shape != (norb,) or labels.dtype.kind not in "iuU":
        raise ValueError(
            f"orbsym has shape {labels.shape} and type {labels.dtype}; pass an integer or a name "
            f"for each of the state's {norb} orbitals"
        )
    return labels
