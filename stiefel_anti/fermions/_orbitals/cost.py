"""The cost of truncating a wave function to a few orbitals."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._core import bases
from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.capabilities import Fibres
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.expansion import Expansion
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.proofs import Relaxed
from stiefel_anti._core.run import Run
from stiefel_anti._kernels import spectrum, transforms
from stiefel_anti._kernels.split import split_by_rotations
from stiefel_anti._proofs import spectra
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._support.checks import one_of, orthonormal_columns, whole_number
from stiefel_anti._support.typing import Array, Point, Rank
from stiefel_anti.fermions._orbitals import spins
from stiefel_anti.fermions._orbitals.bounds import determinant_bounds, orbital_relaxation
from stiefel_anti.fermions._orbitals.dense_blocks import SpinBlocks
from stiefel_anti.fermions._orbitals.result import OrbitalResult, orbital_result, ordered
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.list_base import State


class OrbitalCost(Approximation[Point]):
    """The infidelity 1 - |P psi|^2 / |psi|^2, where P keeps the determinants within given orbitals.

    It works on the alpha-by-beta matrix, and serves `Newton`, `HOSVD` and pymanopt's optimizers.
    Unrestricted, it also serves `ZhangKollar` and `HOPM`.
    The names for `start` are "natural", "identity" (the state's own first orbitals), "greedy" and
    "random".

    Parameters
    ----------
    state : WaveFunction
    rank : int or (int, int)
        The number of spatial orbitals, or of alpha and of beta orbitals.
    spin : {"restricted", "unrestricted"}
        Restricted, a point is a matrix of shape (norb, rank); with two different ranks it is a
        square unitary, and each spin takes its leading columns. Unrestricted, it is a list of two
        matrices.

    Examples
    --------
    >>> rows = [((0,), (0,), 0.8), ((1,), (1,), -0.48), ((2,), (2,), -0.36)]
    >>> psi = sa.fermions.WaveFunction.from_determinants(rows, norb=3)
    >>> round(sa.fermions.OrbitalCost(psi, 2).value(np.eye(3, 2)), 6)
    0.1296
    """

    def __init__(self, state: WaveFunction, rank: Rank, spin: str = "restricted") -> None:
        self.state = checked_state(state)
        self.spin = one_of(spin, "spin", ["restricted", "unrestricted"])
        self.ranks = checked_ranks(state, rank)
        self._geometry = spins.geometry(self.spin, state.norb, self.ranks, state.dtype)
        self._strings = [math.comb(*pair) for pair in zip(self.ranks, state.nelec, strict=True)]
        super().__init__(
            state,
            self._geometry.manifold,
            n=state.norb,
            order=sum(state.nelec),
            mean_kept=math.prod(self._strings) / state.matrix.size,
            work=1.5 * sum(self.ranks) * state.matrix.size,
        )

    def __repr__(self) -> str:
        return f"OrbitalCost({self.state!r}, rank={self.ranks}, spin={self.spin!r})"

    def evaluate(self, point: Point, depth: int) -> Expansion[Point]:
        parts = [np.array(part, self.state.dtype) for part in parts_of(point)]
        own = parts if isinstance(point, list | tuple) else parts[0]
        blocks = SpinBlocks(self.state, self.norm, self._geometry.columns(own), depth)
        return self._geometry.expansion(own, blocks)

    def named_starts(self) -> Mapping[str, Callable[[np.random.Generator], Point]]:
        n, dtype = self.n, self.state.dtype
        return {
            "natural": self._natural,
            "hosvd": self._natural,
            "identity": lambda _: self._each_set(lambda _: np.eye(n, dtype=dtype)),
            "greedy": self._greedy,
            "random": lambda rng: self._each_set(lambda _: bases.uniform(n, n, dtype, rng)),
        }

    def _each_set(self, basis: Callable[[str], Array]) -> Any:
        return self._geometry.point([basis(density) for density in self._geometry.densities])

    def _natural(self, _: np.random.Generator) -> Any:
        return self._each_set(lambda density: self.state.natural_orbitals(density)[1])

    def _sketch(self, rng: np.random.Generator) -> Any:
        def basis(density: str) -> Array:
            occupations, orbitals = self.state.natural_orbitals(density)
            # Milder than for tensors, since core orbitals dwarf all others.
            return bases.sketch(np.sqrt(occupations), orbitals, self.n, rng)

        return self._each_set(basis)

    def _greedy(self, rng: np.random.Generator) -> Any:
        """The orbitals of a heavy determinant, by how many electrons they hold, then the others."""
        state = self.state
        order = rng.permutation(np.repeat([0, 1], state.nelec)).tolist()
        first = bases.sketch(*state.natural_orbitals(("alpha", "beta")[order[0]]), 1, rng)
        alpha, beta = bases.greedy(state.matrix, order, first)
        chosen = {"alpha": [alpha], "beta": [beta], "total": [alpha, beta]}

        def basis(density: str) -> Array:
            occupations, orbitals = state.natural_orbitals(density)
            rest = 0.1 * orbitals * np.sqrt(occupations)
            return spectrum.left_singular(np.hstack([*chosen[density], rest]))[0]

        return self._each_set(basis)

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Point]:
        if self.spin == "unrestricted" and solve is not None:
            yield self.checked_point(solve(OrbitalCost(self.state, self.ranks)))
        yield self.start("identity")
        while True:
            yield self._greedy(rng)
            yield self._sketch(rng)

    def checked_point(self, point: ArrayLike) -> Any:
        def basis(matrix: Any, rank: int) -> Array:
            if np.shape(matrix) == (self.n, self.n):  # a rotation, of which the first are meant
                matrix = np.asarray(matrix)[:, :rank]
            columns = orthonormal_columns(matrix, (self.n, rank), self.state.dtype, "the start")
            return np.hstack([columns, bases.complement(columns)])

        given: Any = point
        if len(self._geometry.densities) == 2 == len(given) and np.ndim(given[0]) == 2:
            return self._geometry.point([*map(basis, given, self.ranks)])
        both = basis(given, max(self.ranks))
        return self._each_set(lambda _: both)

    def lifted(self, point: Point) -> Any:
        sets = zip(parts_of(point), self._geometry.densities, strict=True)
        natural = self.state.natural_orbitals
        return self._geometry.point([bases.completed(x, *natural(density)) for x, density in sets])

    def bounds(self, run: Run | None = None, *, free: bool = False) -> Iterator[Certificate]:
        state = self.state
        if self.ranks == state.nelec:
            evaluate = functools.partial(OrbitalCost.evaluate, self, depth=1)
            yield from determinant_bounds(run, evaluate, self.n, state.nelec, self.spin, free)
        for spin, rank, electrons in zip(("alpha", "beta"), self.ranks, state.nelec, strict=True):
            yield spectra.occupation_bound(state.natural_orbitals(spin)[0], rank, electrons)
        if self.spin == "restricted":
            occupations = state.natural_orbitals()[0]
            yield spectra.occupation_bound(occupations, max(self.ranks), self.order, capacity=2)
        if not free and not spectra.affordable(*state.matrix.shape):
            yield spectra.skipped_unfolding(*state.matrix.shape)
        elif not free:
            # The truncated matrix has at most as many independent rows as either spin has strings.
            schmidt = np.linalg.svd(state.matrix / self.norm, compute_uv=False)
            yield spectra.unfolding_bound(schmidt, min(self._strings))

    def relaxed(self, point: Point) -> Relaxed | str:
        """See `Relaxable`."""
        state = self.state
        return orbital_relaxation(state, lambda: state.matrix, self._geometry, point)

    def result(self, run: Run) -> OrbitalResult:
        geometry, state = self._geometry, self.state
        core = _core_of(state, geometry.columns(run.point))
        # Each shell turns within itself, so that no spin's subspace changes.
        shells = [min(self.ranks)] if len(geometry.densities) == 1 else []
        orbitals = [
            ordered(kept, core.density_matrix(density), shells, *state.natural_orbitals(density))
            for kept, density in zip(geometry.kept(run.point), geometry.densities, strict=True)
        ]
        point = geometry.point(orbitals)
        make_core = functools.partial(_core_of, state, geometry.columns(point))
        factors = geometry.kept(point)
        return orbital_result(
            self, run, point, factors, orbitals, make_core, self.spin, state.nelec, self.ranks
        )

    def offers(self, capability: type) -> bool:
        # A column that both spins share enters the kept share to the fourth power.
        return capability is Fibres and self.spin == "unrestricted"

    def columns(self, point: list[Array]) -> list[Array]:
        """See `Fibres`. The alpha columns come first."""
        return [*point[0].T, *point[1].T]

    def fibres(self, point: list[Array], column: int) -> tuple[Array, Array]:
        """See `Fibres`."""
        spin, state = int(column >= self.ranks[0]), self.state
        others = np.delete(point[spin], column - spin * self.ranks[0], axis=1)
        across = state.matrix if spin else state.matrix.T
        half = transforms.projected(across, state.nelec[1 - spin], point[1 - spin]).T
        parts = split_by_rotations(half, state.nelec[spin], self.norm, others, 1)
        return parts.outer, np.hstack([parts.outer[:0].T, *parts.singles])


def _core_of(state: WaveFunction, columns: list[Array]) -> WaveFunction:
    """The projected state, in as many orbitals as the larger rank."""
    half = transforms.projected(state.matrix, state.nelec[0], columns[0])
    core = transforms.projected(half.T, state.nelec[1], columns[1]).T
    size = max(part.shape[1] for part in columns)
    # The strings of fewer orbitals are a prefix of those of more.
    matrix = np.zeros([math.comb(size, count) for count in state.nelec], dtype=core.dtype)
    matrix[: core.shape[0], : core.shape[1]] = core
    return WaveFunction(matrix, size, state.nelec, copy=False)


def checked_state(state: object) -> WaveFunction:
    if not isinstance(state, WaveFunction):
        raise TypeError(
            f"expected a WaveFunction, got {type(state).__name__}; make one with "
            "WaveFunction.from_pyscf(ci, norb, nelec) or its siblings"
        )
    if not state.norm():
        raise ValueError("the state is zero, so it has no best orbitals")
    return state


def checked_ranks(state: State, rank: Any) -> tuple[int, int]:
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
