"""The core and active orbitals that keep the most of a state."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._calls.approximate import Options, approximate
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.input import Input
from stiefel_anti._core.run import Run
from stiefel_anti._core.saved import Reported
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._support.checks import one_of
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._orbitals import starts
from stiefel_anti.fermions._orbitals.groupings import groupings
from stiefel_anti.fermions._orbitals.minors_evaluator import minors_evaluator
from stiefel_anti.fermions._orbitals.result import OrbitalResult, orbital_fields
from stiefel_anti.fermions._orbitals.shell import ModelSpaceCost
from stiefel_anti.fermions._states.base import State, checked_state
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.layouts import Electrons
from stiefel_anti.fermions._states.model_space import active_part, checked_active_space, spin_spaces
from stiefel_anti.fermions._states.sparse import SparseWaveFunction, with_core

# No step moves an orbital to another irrep, so the starts must try how many of each a group gets.
# This many such groupings are evaluated in natural orbitals.
_GROUPINGS = 32
# This many of them, the best, become starts.
_SOLVED_GROUPINGS = 10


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
    field_table: ClassVar[tuple[Reported, ...]] = (
        Reported("ncore"),
        Reported("ncas", saved=False),
        Reported("orbsym", fact=False),
    )

    ncore: int
    orbsym: Array | None = None

    @property
    def ncas(self) -> int:
        """The number of active orbitals."""
        return cast(int, self.rank) - self.ncore

    def reconstruct(self) -> WaveFunction:
        """The projected state in the original orbitals, if a `WaveFunction` of it fits."""
        active = SparseWaveFunction.from_dense(cast(WaveFunction, self.core))
        kept = with_core(active, self.ncore, self.ncore + self.ncas)
        return kept.to_dense().transform(self.factor)

    def cost_on(self, source: Input) -> "ActiveSpaceCost":
        return ActiveSpaceCost(cast(State, source), self.ncas, self.nelec)

    def headline_lines(self) -> dict[str, str]:
        active = f"{self.ncas} active with {self.nelec} electrons"
        empty = len(self.orbitals) - self.ncore - self.ncas
        return super().headline_lines() | {
            "orbitals": f"{self.ncore} core, {active}, {empty} empty"
        }

    def facts(self) -> dict[str, object]:
        more = {"nelecas": self.nelec, "occupations": self.state.natural_orbitals()[0].tolist()}
        return super().facts() | more


class ActiveSpaceCost(ModelSpaceCost):
    """Both spins share a square unitary with the core first, then the active orbitals."""

    def __init__(
        self, state: State, ncas: int, nelecas: int | Electrons, orbsym: ArrayLike | None = None
    ) -> None:
        sizes = checked_active_space(checked_state(state), ncas, nelecas)
        self.ncore, self.ncas, self.nelecas = sizes
        labels = None if orbsym is None else _checked_orbsym(orbsym, state.norb)
        spaces = spin_spaces(state, self.ncore, (self.ncas, self.ncas))
        evaluator = minors_evaluator(state, spaces, "restricted", labels)
        super().__init__(evaluator, [self.ncore + self.ncas])

    def __repr__(self) -> str:
        return f"ActiveSpaceCost({self.state!r}, ncas={self.ncas}, nelecas={self.nelecas})"

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Point]:
        others = super().further_starts(rng)
        if self._evaluator.orbsym is not None:
            for index, point in enumerate(self._regrouped(rng)):
                yield point
                if index:  # after the best two, they take turns with the other starts
                    yield next(others)
        yield from others

    def _regrouped(self, rng: np.random.Generator) -> list[Array]:
        """Natural orbitals with other numbers of each irrep in the groups, the best first."""
        on = self._evaluator.searched()
        (natural,) = starts.natural(on, rng)
        occupations = np.sum(natural.conj() * (on.state.density_matrix() @ natural), axis=0).real
        ncore, rank = min(x.ncore for x in on.spaces), max(x.rank for x in on.spaces)
        orders = groupings(occupations, on.flags[0].irreps(natural), ncore, rank - ncore)
        frames = [natural[:, order] for order in itertools.islice(orders, 1, _GROUPINGS)]
        frames.sort(key=lambda frame: on.expansion(frame, 0).value)
        return [self._evaluator.from_searched([frame]) for frame in frames[:_SOLVED_GROUPINGS]]

    @own_threads()
    def result(self, run: Run) -> ActiveSpaceResult:
        on = self._evaluator
        (orbitals,) = on.ordered(run.point)
        return ActiveSpaceResult.from_run(
            run,
            point=orbitals,
            core_maker=functools.partial(
                active_part, self.state, orbitals, self.ncas, self.nelecas
            ),
            spin=self.spin,
            nelec=self.nelecas,
            ncore=self.ncore,
            orbsym=None if on.orbsym is None else on.flags[0].irreps(orbitals),
            **orbital_fields(self, [orbitals], self._widths),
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
        `result.mo_coeff(mean_field)` and `result.ci` are what PySCF's CASCI takes.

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


def _checked_orbsym(orbsym: ArrayLike, norb: int) -> Array:
    labels = np.array(orbsym)
    if labels.shape != (norb,) or labels.dtype.kind not in "iuU":
        raise ValueError(
            f"orbsym has shape {labels.shape} and type {labels.dtype}; pass an integer or a name "
            f"for each of the state's {norb} orbitals"
        )
    return labels
