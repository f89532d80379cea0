"""The cost of truncating a list of determinants to a few orbitals, or to one determinant."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stiefel_anti._core.cost import Cost
from stiefel_anti._core.proofs import Relaxed
from stiefel_anti._core.run import Run
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._support.typing import Point, Rank
from stiefel_anti.fermions._orbitals import spins
from stiefel_anti.fermions._orbitals.bounds import orbital_relaxation
from stiefel_anti.fermions._orbitals.cost import checked_ranks
from stiefel_anti.fermions._orbitals.flag_cost import FlagCost
from stiefel_anti.fermions._orbitals.result import OrbitalResult
from stiefel_anti.fermions._states import layouts
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.list_base import (
    DeterminantList,
    checked_any_state,
    fitting_ranks,
)
from stiefel_anti.fermions._states.model_space import SpinSpace, require_fit
from stiefel_anti.fermions._states.projection import string_matrix


class ListCost(FlagCost):
    """A `FlagCost` without a core, with the arguments and the result of `OrbitalCost`."""

    state: DeterminantList

    def __init__(self, state: DeterminantList, rank: Rank, spin: str = "restricted") -> None:
        self.ranks = checked_ranks(checked_any_state(state), rank)
        sizes = zip(self.ranks, state.nelec, strict=True)
        spaces = [SpinSpace.of(state.norb, 0, *pair) for pair in sizes]

        def advice() -> str:
            fitting = fitting_ranks(state)
            return f"at most {fitting[-1]} orbitals would fit" if fitting else "truncate the list"

        strings = string_matrix(state).strings_per_process
        require_fit(spaces, strings, state.dtype.itemsize, f"{rank} orbitals", advice)
        super().__init__(state, spaces, spin)

    def __repr__(self) -> str:
        return f"ListCost({self.state!r}, rank={self.ranks}, spin={self.spin!r})"

    def _columns_given(self, index: int) -> int:
        return max(self.ranks) if self.spin == "restricted" else self.ranks[index]

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Point]:
        if self.spin == "unrestricted" and solve is not None:
            yield self.checked_point(solve(self.state.cost(self.ranks)))
        yield from super().further_starts(rng)

    def relaxed(self, point: Point) -> Relaxed | str:
        """See `Relaxable`. It expands the list, and so is for small ones."""
        state = self.state
        geometry = spins.geometry(self.spin, self.n, self.ranks, state.dtype)
        found = orbital_relaxation(state, lambda: state.to_dense().matrix, geometry, point)
        if isinstance(found, str):
            return found
        return found._replace(point_of=lambda bases: self.checked_point(found.point_of(bases)))

    @own_threads()
    def result(self, run: Run) -> OrbitalResult:
        frames = self._ordered(run.point)
        factors = [frame[:, : self._columns_given(k)] for k, frame in enumerate(frames)]
        point, restricted = self._as_point(frames), self.spin == "restricted"
        return OrbitalResult.from_run(
            run,
            point=point,
            factor=factors[0] if restricted else tuple(factors),
            orbitals=frames[0] if restricted else tuple(frames),
            _make_core=functools.partial(self._core, point),
            spin=self.spin,
            nelec=self.state.nelec,
            _ranks=self.ranks,
            **self._natural_fields(),
        )

    @own_threads()
    def _core(self, point: Point) -> WaveFunction:
        """The projected state, in as many orbitals as the larger rank."""
        size, amplitudes = max(self.ranks), self.evaluate(point, 0).amplitudes
        matrix = np.zeros(layouts.matrix_shape(size, self.state.nelec), dtype=amplitudes.dtype)
        # The strings of fewer orbitals are a prefix of those of more.
        matrix[: amplitudes.shape[0], : amplitudes.shape[1]] = self.norm * amplitudes
        return WaveFunction(matrix, size, self.state.nelec, copy=False)
