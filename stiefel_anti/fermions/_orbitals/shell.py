"""The starts and bounds that all orbital costs share, over any `Evaluator`."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._core import bases
from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.expansion import Expansion
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.proofs import dominance
from stiefel_anti._core.run import Run
from stiefel_anti._kernels.couplings import PIECE
from stiefel_anti._proofs import spectra
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._proofs.forms import ROUNDOFF
from stiefel_anti._support.checks import orthonormal_columns
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._orbitals import starts
from stiefel_anti.fermions._orbitals.evaluator import Evaluator
from stiefel_anti.fermions._orbitals.flag_expansion import FlagExpansion
from stiefel_anti.fermions._states.dense import WaveFunction


class ModelSpaceCost(Approximation[Point]):
    """The infidelity 1 - |P psi|^2 / |psi|^2, where P keeps the determinants of a model space.

    One determinant, the best few orbitals and an active space with a core are all such spaces.
    `widths` says how many columns of each frame a factor or a start has.
    """

    def __init__(self, evaluator: Evaluator, widths: Sequence[int]) -> None:
        self.state, self.spin = evaluator.state, evaluator.spin
        self._evaluator, self._widths = evaluator, widths
        super().__init__(
            self.state,
            evaluator.manifold,
            n=self.state.norb,
            order=sum(self.state.nelec),
            mean_kept=evaluator.searched.mean_kept(),
            work=evaluator.searched.work(),
        )

    def evaluate(self, point: Point, depth: int) -> Expansion[Point]:
        return self._evaluator.expansion(point, depth)

    def hessian_product(self, point: Point, direction: Point) -> Point:
        model = self.expand(point, 2)
        if isinstance(model, FlagExpansion) and model.in_all_directions is not None:
            model = model.in_all_directions()
        return model.tangent(model.product(model.coordinates(direction)))

    def named_starts(self) -> Mapping[str, Callable[[np.random.Generator], Point]]:
        on = self._evaluator

        def natural(rng: np.random.Generator) -> Any:
            return on.from_searched(starts.natural(on.searched, rng))

        return {
            "natural": natural,
            "hosvd": natural,
            "identity": lambda rng: on.point(starts.identity(on, rng)),
            "greedy": lambda rng: on.from_searched(starts.greedy(on.searched, rng)),
            "random": lambda rng: on.point(starts.random(on, rng)),
        }

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Point]:
        return map(self._evaluator.from_searched, starts.further(self._evaluator.searched, rng))

    def checked_point(self, point: ArrayLike) -> Any:
        given: Any = point
        on, widths, frames = self._evaluator, self._widths, []
        if not (len(widths) == 2 == len(given) and np.ndim(given[0]) == 2):  # one for all sets
            given, widths = [given] * len(widths), [max(widths)] * len(widths)
        for matrix, width, flag in zip(given, widths, on.flags, strict=True):
            if np.shape(matrix) == (self.n, self.n):  # a rotation, of which the first are meant
                matrix = np.asarray(matrix)[:, :width]
            columns = orthonormal_columns(matrix, (self.n, width), self.state.dtype, "the start")
            frame = wanted = np.hstack([columns, bases.complement(columns)])
            if on.orbsym is not None:
                frame = flag.ranked(wanted * -flag.shells @ wanted.conj().T)
                if np.abs(frame.conj().T @ wanted)[flag.mask].max(initial=0) > 1e-6:
                    raise ValueError(
                        "the start mixes irreps; pass orbitals that each lie within one"
                    )
            frames.append(frame)
        return on.point(frames)

    def lifted(self, point: Point) -> Any:
        on = self._evaluator
        sets = zip(parts_of(point), on.densities, strict=True)
        return on.point(
            [
                x if x.shape[1] == self.n else bases.completed(x, *on.natural[name])
                for x, name in sets
            ]
        )

    def bounds(self, run: Run | None = None, *, free: bool = False) -> Iterator[Certificate]:
        on, state = self._evaluator, self.state
        # Within irreps the gradient misses single excitations that other determinants reach.
        if run is not None and on.is_determinant and on.orbsym is None:
            angles = sum(min(count, self.n - count) for count in state.nelec)
            open_shell = self.spin == "restricted" and 0 < min(state.nelec) < max(state.nelec)
            model = functools.cache(lambda: on.expansion(run.point, 1))
            for found in dominance(
                run, lambda _: model(), angles, open_shell=open_shell, free=free
            ):
                yield _lowered(found, on.doubt(model()))
        for found in _occupation_bounds(on.searched):
            yield _lowered(found, on.doubt())
        if isinstance(state, WaveFunction) and not free:
            if not spectra.affordable(*state.matrix.shape):
                yield spectra.skipped_unfolding(*state.matrix.shape)
                return
            # The truncated matrix has at most as many independent rows as either spin has strings.
            schmidt = np.linalg.svd(state.matrix / self.norm, compute_uv=False)
            found = spectra.unfolding_bound(schmidt, min(space.size for space in on.spaces))
            yield _lowered(found, on.doubt())

    def _factors(self, frames: Sequence[Array]) -> list[Array]:
        return [frame[:, :width] for frame, width in zip(frames, self._widths, strict=True)]


def _occupation_bounds(on: Evaluator) -> Iterator[Certificate]:
    """No electron may be beyond the active orbitals, and no hole in the core."""
    state, by_density = (
        on.state,
        {"alpha": on.spaces[:1], "beta": on.spaces[1:], "total": on.spaces},
    )
    # An occupation is off by the rounding of the density matrix, whose trace is the number of
    # electrons, and of its eigenvalues. A list sums in pieces; a dense state's small ones are
    # singular values, for which `occupation_bound` allows.
    is_dense = isinstance(state, WaveFunction)
    terms = on.full_size if is_dense else PIECE + 64
    noise = ROUNDOFF * (terms * sum(state.nelec) + 8 * state.norb)
    for density, (occupations, _) in on.natural.items():
        spaces = by_density[density]
        capacity, electrons = len(spaces), sum(x.ncore + x.electrons for x in spaces)
        rank, ncore = max(x.rank for x in spaces), min(x.ncore for x in spaces)
        filled = occupations if is_dense else np.maximum(occupations - noise, 0)
        yield spectra.occupation_bound(filled, rank, electrons, capacity)
        if ncore:
            vacant = np.maximum(capacity - occupations[::-1] - noise, 0)
            holes = capacity * state.norb - electrons
            yield spectra.occupation_bound(vacant, state.norb - ncore, holes, capacity)


def _lowered(found: Certificate, doubt: float) -> Certificate:
    """The bound with its square lowered by `doubt`."""
    if not doubt:
        return found
    return dataclasses.replace(found, bound=math.sqrt(max(found.bound**2 - doubt, 0)))
