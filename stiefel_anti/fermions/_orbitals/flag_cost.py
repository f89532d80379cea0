"""The cost of projecting a state on a model space, whose orbitals form a flag of subspaces."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from stiefel_anti._core import bases
from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.run import Run
from stiefel_anti._proofs import spectra
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._support.checks import orthonormal_columns
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._orbitals.bounds import determinant_bounds
from stiefel_anti.fermions._orbitals.flag import Flag
from stiefel_anti.fermions._orbitals.flag_expansion import FlagExpansion, projected
from stiefel_anti.fermions._states.degenerate import aligned
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.list_base import State
from stiefel_anti.fermions._states.model_space import SpinSpace
from stiefel_anti.fermions._states.projection import Projectable, Projection, string_matrix

# A smaller loss is summed over all determinants, if a list has no more than this many.
_SMALL_LOSS, _SMALL_SPACE = 1e-5, 10**6
# More than the rounding of an occupation that comes from a density matrix.
_OCCUPATION_NOISE = 1e-12
# How much the state's density counts in a greedy start, beside the electrons of one determinant.
_TIE_BREAK = 0.1
# Every Hessian product is a pass over the state, and an iteration takes about this many.
_PASSES = 5


class FlagCost(Approximation[Point]):
    """The infidelity 1 - |P psi|^2 / |psi|^2, where P keeps the determinants of a model space.

    One determinant, the best few orbitals and an active space with a core are all such spaces. A
    point is a square unitary with the core first, then the active orbitals; unrestricted, it is a
    list of two. The names for `start` are "natural", "identity", "greedy" and "random".
    """

    def __init__(
        self, state: State, spaces: Sequence[SpinSpace], spin: str, orbsym: Array | None = None
    ) -> None:
        self.state, self.spaces, self.spin, self._orbsym = state, spaces, spin, orbsym
        self._matrix = string_matrix(state, (spaces[0].holes, spaces[1].holes))
        cuts = [[space.ncore, space.rank] for space in spaces]
        restricted = spin == "restricted"
        self._densities = ("total",) if restricted else ("alpha", "beta")
        self._flags = [
            Flag(state.norb, ranks, state.dtype, orbsym)
            for ranks in ([cuts[0] + cuts[1]] if restricted else cuts)
        ]
        sizes = [space.size for space in spaces]
        mean = math.prod(sizes) / self._full_size
        minors = self._matrix.string_count * (100 + 30 * max(sizes) + math.prod(sizes) / 10)
        super().__init__(
            state,
            self._flags[0] if restricted else pymanopt.manifolds.Product(self._flags),
            n=state.norb,
            order=sum(state.nelec),
            mean_kept=mean if orbsym is not None else max(mean, self._kept_by_one_determinant()),
            work=_PASSES * (2.0 * self._matrix.entries * sum(sizes) + minors),
        )

    @property
    def _full_size(self) -> int:
        return math.prod(math.comb(self.state.norb, count) for count in self.state.nelec)

    def _kept_by_one_determinant(self) -> float:
        """Among many orbitals a random point keeps nothing, so this tells better what is little."""
        weights, alpha, beta = self._matrix.heaviest
        pairs = min(np.sum(alpha[0] > beta[0]), np.sum(beta[0] > alpha[0]))
        return float(weights[0] * 0.25 ** (pairs if self.spin == "restricted" else 0))

    def evaluate(self, point: Point, depth: int) -> FlagExpansion:
        own = self._as_point([np.array(part, self.state.dtype) for part in parts_of(point)])
        projection = projected(self._matrix, self.spaces, own)
        model = FlagExpansion(own, self._flags, self.spaces, projection)
        if model.value < _SMALL_LOSS and self._whole is not None:
            whole = (
                projection
                if self._whole is self._matrix
                else projected(self._whole, self.spaces, own)
            )
            model.sharpen(cast(Projection, whole).discarded())
        return model

    @lazy
    def _whole(self) -> Projectable | None:
        """The state between all strings, if that is at hand or small."""
        if isinstance(self.state, WaveFunction):
            return self._matrix
        if self._full_size > _SMALL_SPACE:
            return None
        return string_matrix(self.state.to_dense(), (self.spaces[0].holes, self.spaces[1].holes))

    def _as_point(self, parts: list[Array]) -> Any:
        return parts if len(parts) == 2 else parts[0]

    def _ranked(self, priority: Callable[[str], Array]) -> Any:
        """The point whose orbitals are the eigenvectors of a matrix for each density."""
        sets = zip(self._flags, self._densities, strict=True)
        return self._as_point([flag.ranked(priority(density)) for flag, density in sets])

    def _in_order(self, basis: Callable[[str], Array]) -> Any:
        """The point with these columns, or with the nearest ones that respect the symmetry."""

        def priority(density: str) -> Array:
            columns = basis(density)
            return np.asarray(columns * np.arange(self.n, 0, -1) @ columns.conj().T)

        return self._ranked(priority)

    def named_starts(self) -> Mapping[str, Callable[[np.random.Generator], Point]]:
        n, dtype = self.n, self.state.dtype
        return {
            "natural": self._natural,
            "hosvd": self._natural,
            "identity": lambda _: self._in_order(lambda _: np.eye(n)),
            "greedy": lambda rng: self._around(0, rng),
            "random": lambda rng: self._in_order(lambda _: bases.uniform(n, n, dtype, rng)),
        }

    def _natural(self, _: np.random.Generator) -> Any:
        if self._orbsym is not None:
            return self._ranked(self.state.density_matrix)
        # The state's own choice among degenerate ones, which keeps what symmetry it has.
        found = [self.state.natural_orbitals(density)[1] for density in self._densities]
        return self._as_point([basis.astype(self.state.dtype) for basis in found])

    def _around(self, index: int, rng: np.random.Generator) -> Any:
        """The orbitals of one of the heaviest determinants, by how many electrons they hold."""
        alpha, beta = (part[index].astype(float) for part in self._matrix.heaviest[1:])
        filling = {"alpha": alpha, "beta": beta, "total": alpha + beta}

        def priority(density: str) -> Array:
            occupations, orbitals = self.state.natural_orbitals(density)
            noise = bases.gaussian(rng, orbitals.shape, orbitals.dtype)
            blurred = orbitals * np.sqrt(occupations / self.n) @ noise
            return np.asarray(np.diag(filling[density]) + _TIE_BREAK * blurred @ blurred.conj().T)

        return self._ranked(priority)

    def _sketch(self, rng: np.random.Generator) -> Any:
        def basis(density: str) -> Array:
            occupations, orbitals = self.state.natural_orbitals(density)
            return bases.sketch(np.sqrt(occupations), orbitals, self.n, rng)

        return self._in_order(basis)

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Point]:
        yield self._around(0, rng)
        weights = self._matrix.heaviest[0]
        while True:
            yield self._sketch(rng)
            yield self._around(rng.choice(len(weights), p=weights / weights.sum()), rng)

    def _columns_given(self, index: int) -> int:
        """How many columns a start needs for one of the point's unitaries."""
        ranks = [space.rank for space in self.spaces]
        return max(ranks) if len(self._flags) == 1 else ranks[index]

    def checked_point(self, point: ArrayLike) -> Any:
        given: Any = point
        separate = len(self._flags) == 2 == len(given) and np.ndim(given[0]) == 2
        both = max(map(self._columns_given, range(len(self._flags))))
        frames = []
        for index, flag in enumerate(self._flags):
            matrix, rank = (given[index], self._columns_given(index)) if separate else (given, both)
            if np.shape(matrix) == (self.n, self.n):  # a rotation, of which the first are meant
                matrix = np.asarray(matrix)[:, :rank]
            columns = orthonormal_columns(matrix, (self.n, rank), self.state.dtype, "the start")
            wanted = np.hstack([columns, bases.complement(columns)])
            frames.append(flag.ranked(wanted * -flag.shells @ wanted.conj().T))
            if np.abs(frames[-1].conj().T @ wanted)[flag.mask].max(initial=0) > 1e-6:
                raise ValueError("the start mixes irreps; pass orbitals that each lie within one")
        return self._as_point(frames)

    def lifted(self, point: Point) -> Any:
        return point

    def bounds(self, run: Run | None = None, *, free: bool = False) -> Iterator[Certificate]:
        # Within irreps the gradient misses single excitations that other determinants reach.
        if self._orbsym is None and not any(space.ncas for space in self.spaces):
            yield from self._dominant(run, free)
        for density, space in zip(("alpha", "beta"), self.spaces, strict=True):
            yield from self._occupation_bounds(density, [space])
        if self.spin == "restricted":
            yield from self._occupation_bounds("total", self.spaces)

    def _dominant(self, run: Run | None, free: bool) -> Iterator[Certificate]:
        evaluate = functools.partial(self.expand, depth=1)
        for found in determinant_bounds(run, evaluate, self.n, self.state.nelec, self.spin, free):
            doubt = cast(FlagExpansion, evaluate(cast(Run, run).point)).uncertainty
            yield dataclasses.replace(found, bound=math.sqrt(max(found.bound**2 - doubt, 0)))

    def _occupation_bounds(self, density: str, spaces: Sequence[SpinSpace]) -> list[Certificate]:
        """No electron may be beyond the active orbitals, and no hole in the core."""
        occupations, capacity = self.state.natural_orbitals(density)[0], len(spaces)
        electrons = sum(space.ncore + space.electrons for space in spaces)
        rank, ncore = max(space.rank for space in spaces), min(space.ncore for space in spaces)
        full, empty = (
            np.maximum(part - _OCCUPATION_NOISE, 0)
            for part in (occupations, capacity - occupations[::-1])
        )
        return [
            spectra.occupation_bound(full, rank, electrons, capacity),
            spectra.occupation_bound(
                empty, self.n - ncore, capacity * self.n - electrons, capacity
            ),
        ]

    def _ordered(self, point: Point) -> list[Array]:
        """The same flags in a chemist's order, with each orbital's largest entry positive.

        Active orbitals are the natural ones of the projected state, and all others of the state.
        """
        model: Any = self.expand(point, 0)
        groups = [self.spaces] if len(self._flags) == 1 else [[space] for space in self.spaces]
        frames = []
        for index, (flag, frame) in enumerate(zip(self._flags, parts_of(point), strict=True)):
            priority = frame.conj().T @ self.state.density_matrix(self._densities[index]) @ frame
            for space in groups[index]:
                block = space.active, space.active
                priority[block] = model.densities[index][block]
            turn = flag.turn(frame, priority)
            orbitals, filling = frame @ turn, np.sum(turn.conj() * (priority @ turn), axis=0).real
            for own in flag.blocks(orbitals):
                orbitals[:, own] = aligned(orbitals[:, own], filling[own])
            largest = orbitals[np.abs(orbitals).argmax(axis=0), np.arange(self.n)]
            frames.append(orbitals * np.abs(largest) / largest)
        return frames

    def _natural_fields(self) -> dict[str, float]:
        natural = self.evaluate(self.start("natural"), 0)
        return {"natural_overlap": math.sqrt(natural.kept), "natural_infidelity": natural.value}
