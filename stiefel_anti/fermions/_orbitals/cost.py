"""The cost of truncating a wave function to a few orbitals."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from stiefel_anti._core.capabilities import Fibres
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.proofs import Relaxed
from stiefel_anti._core.run import Run
from stiefel_anti._kernels import transforms
from stiefel_anti._kernels.split import split_by_rotations
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._proofs import forms
from stiefel_anti._support.checks import one_of, whole_number
from stiefel_anti._support.typing import Array, Point, Rank
from stiefel_anti.fermions._orbitals.dense_evaluator import DenseEvaluator
from stiefel_anti.fermions._orbitals.evaluator import Evaluator
from stiefel_anti.fermions._orbitals.flag import as_point
from stiefel_anti.fermions._orbitals.minors_evaluator import minors_evaluator
from stiefel_anti.fermions._orbitals.result import OrbitalResult, orbital_fields
from stiefel_anti.fermions._orbitals.shell import ModelSpaceCost
from stiefel_anti.fermions._states import layouts
from stiefel_anti.fermions._states.base import State, checked_state
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.list_base import DeterminantList
from stiefel_anti.fermions._states.model_space import require_fit, spin_spaces


class OrbitalCost(ModelSpaceCost):
    """The infidelity 1 - |P psi|^2 / |psi|^2, where P keeps the determinants within given orbitals.

    It serves `Newton`, `HOSVD` and pymanopt's optimizers, and for unrestricted orbitals of a dense
    state also `ZhangKollar` and `HOPM`. The names for `start` are "natural", "identity" (the
    state's own first orbitals), "greedy" and "random".

    Parameters
    ----------
    state : WaveFunction or SparseWaveFunction
    rank : int or (int, int)
        The number of spatial orbitals, or of alpha and of beta orbitals.
    spin : {"restricted", "unrestricted"}
        Restricted, a point is a matrix of shape (norb, rank); with two different ranks it is a
        square unitary, and each spin takes its leading columns. Unrestricted, it is a list of two
        matrices. For a list of determinants every matrix is a square unitary.

    Examples
    --------
    >>> rows = [((0,), (0,), 0.8), ((1,), (1,), -0.48), ((2,), (2,), -0.36)]
    >>> psi = sa.fermions.WaveFunction.from_determinants(rows, norb=3)
    >>> round(sa.fermions.OrbitalCost(psi, 2).value(np.eye(3, 2)), 6)
    0.1296
    """

    def __init__(self, state: State, rank: Rank, spin: str = "restricted") -> None:
        self.ranks = ranks = _checked_ranks(checked_state(state), rank)
        spin = one_of(spin, "spin", ["restricted", "unrestricted"])
        if isinstance(state, WaveFunction):
            evaluator: Evaluator = DenseEvaluator(state, ranks, spin)
        else:
            require_fit(state, 0, ranks, f"{rank} orbitals", "orbitals")
            evaluator = minors_evaluator(state, spin_spaces(state, 0, ranks), spin)
        super().__init__(evaluator, [max(ranks)] if spin == "restricted" else ranks)

    def __repr__(self) -> str:
        return f"OrbitalCost({self.state!r}, rank={self.ranks}, spin={self.spin!r})"

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Point]:
        if self.spin == "unrestricted" and solve is not None:
            yield self.checked_point(solve(OrbitalCost(self.state, self.ranks)))
        yield from super().further_starts(rng)

    def relaxed(self, point: Point) -> Relaxed | str:
        """See `Relaxable`. It expands a list, and so is for small ones."""
        state = self.state
        if self.ranks != state.nelec:
            return "with the spins kept apart, the relaxation covers single determinants only"

        def matrix() -> Array:
            dense = state.to_dense() if isinstance(state, DeterminantList) else state
            return cast(WaveFunction, dense).matrix

        return Relaxed(
            forms.determinants(matrix, state.norb, state.nelec, state.dtype),
            self._factors(parts_of(point)),
            [self._evaluator.natural[density] for density in self._evaluator.densities],
            lambda found: self.checked_point(as_point(self._factors(found))),
        )

    @own_threads()
    def result(self, run: Run) -> OrbitalResult:
        frames = self._evaluator.ordered(run.point)
        return OrbitalResult.from_run(
            run,
            point=self._evaluator.point(frames),
            core_maker=functools.partial(self._core, frames),
            spin=self.spin,
            nelec=self.state.nelec,
            ranks=self.ranks,
            **orbital_fields(self, frames, self._widths),
        )

    @own_threads()
    def _core(self, frames: list[Array]) -> WaveFunction:
        """The projected state, in as many orbitals as the larger rank."""
        size, amplitudes = max(self.ranks), self._evaluator.amplitudes(frames)
        matrix = np.zeros(layouts.matrix_shape(size, self.state.nelec), dtype=amplitudes.dtype)
        # The strings of fewer orbitals are a prefix of those of more.
        matrix[: amplitudes.shape[0], : amplitudes.shape[1]] = self.norm * amplitudes
        return WaveFunction(matrix, size, self.state.nelec, copy=False)

    def offers(self, capability: type) -> bool:
        # A column that both spins share enters the kept share to the fourth power.
        is_dense = isinstance(self.state, WaveFunction)
        return capability is Fibres and self.spin == "unrestricted" and is_dense

    def columns(self, point: list[Array]) -> list[Array]:
        """See `Fibres`. The alpha columns come first."""
        return [*point[0].T, *point[1].T]

    def fibres(self, point: list[Array], column: int) -> tuple[Array, Array]:
        """See `Fibres`."""
        spin, state = int(column >= self.ranks[0]), cast(WaveFunction, self.state)
        others = np.delete(point[spin], column - spin * self.ranks[0], axis=1)
        across = state.matrix if spin else state.matrix.T
        half = transforms.projected(across, state.nelec[1 - spin], point[1 - spin]).T
        parts = split_by_rotations(half, state.nelec[spin], self.norm, others, 1)
        none = parts.outer[:0].T  # gives the shape where this spin has no electrons
        return parts.outer, np.hstack([none, *parts.singles])


def _checked_ranks(state: State, rank: Any) -> tuple[int, int]:
    pair = (rank, rank) if np.ndim(rank) == 0 else tuple(rank)
    if len(pair) != 2:
        raise ValueError(f"the number of orbitals must be one number or a pair, got {rank!r}")
    alpha, beta = (whole_number(count, "the number of orbitals") for count in pair)
    if not (state.nelec[0] <= alpha <= state.norb and state.nelec[1] <= beta <= state.norb):
        lowest = max(state.nelec) if np.ndim(rank) == 0 else state.nelec
        raise ValueError(
            f"cannot keep {rank} orbitals for {state.nelec} electrons in {state.norb} orbitals; "
            f"choose from {lowest} to {state.norb}"
        )
    return alpha, beta
