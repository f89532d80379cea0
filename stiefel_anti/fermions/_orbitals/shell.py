"""The starts and bounds that all orbital costs share, over any `Evaluator`."""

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
from stiefel_anti._kernels.spectrum import gram_rounding
from stiefel_anti._kernels.unfolding import BLOCK
from stiefel_anti._proofs import spectra
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._proofs.forms import ROUNDOFF
from stiefel_anti._support.checks import orthonormal_columns
from stiefel_anti._support.typing import Array, Point
from stiefel_anti._tensors.bounds import lowered
from stiefel_anti.fermions._orbitals import starts
from stiefel_anti.fermions._orbitals.evaluator import Evaluator
from stiefel_anti.fermions._orbitals.flag_expansion import FlagExpansion
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.sparse import SparseWaveFunction

# The squared norm that divides a density matrix, and its sums in pairs, round at most this often.
_OTHER_ROUNDINGS = 64
# A list is decomposed only if its strings make at most this many pairs, to keep the SVD short.
_FEW_PAIRS = 10**6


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
            mean_kept=evaluator.searched().mean_kept(),
            work=evaluator.searched().work(),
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
            return on.from_searched(starts.natural(on.searched(), rng))

        return {
            "natural": natural,
            "hosvd": natural,
            "identity": lambda rng: on.start(starts.identity(on, rng)),
            "greedy": lambda rng: on.from_searched(starts.greedy(on.searched(), rng)),
            "random": lambda rng: on.point(starts.random(on, rng)),
        }

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Point]:
        return map(self._evaluator.from_searched, starts.further(self._evaluator.searched(), rng))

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
        return on.start(frames)

    def lifted(self, point: Point) -> Any:
        on = self._evaluator
        sets = zip(parts_of(point), on.densities, strict=True)
        return on.start([bases.completed(part, *on.natural[density]) for part, density in sets])

    def bounds(self, run: Run | None = None, *, free: bool = False) -> Iterator[Certificate]:
        on, state = self._evaluator, self.state
        # The error that a bound is compared with has the rounding of this evaluator.
        doubt = on.searched(None if run is None else run.point).doubt
        # Within irreps the gradient misses single excitations that other determinants reach.
        if run is not None and on.is_determinant and on.orbsym is None:
            angles = sum(min(count, self.n - count) for count in state.nelec)
            open_shell = self.spin == "restricted" and 0 < min(state.nelec) < max(state.nelec)
            model = functools.cache(lambda: on.expansion(run.point, 1))
            # A dense state has been through n rotations of six operations for each electron.
            rotations = 6 * self.n * self.order if isinstance(state, WaveFunction) else 0
            proofs = dominance(run, lambda _: model(), angles, open_shell=open_shell, free=free)
            yield from (lowered(found, rotations, doubt(model())) for found in proofs)
        yield from _occupation_bounds(on.searched(), doubt())
        if not free:
            yield from _schmidt_bound(on, doubt())

    def _factors(self, frames: Sequence[Array]) -> list[Array]:
        return [frame[:, :width] for frame, width in zip(frames, self._widths, strict=True)]


def _occupation_bounds(on: Evaluator, doubt: float) -> Iterator[Certificate]:
    """No electron may be beyond the active orbitals, and no hole in the core."""
    norb, nelec = on.state.norb, on.state.nelec
    # A density matrix has the electrons as its trace, and is off by one rounding for each term that
    # is added in a row. A list adds short pieces exactly, and a dense state adds blocks in pairs.
    terms, operations, keeps_small_ones = PIECE, 0, False
    if isinstance(on.state, WaveFunction):
        operations = on.full_size * sum(nelec)
        terms = min(on.full_size, max(BLOCK // norb, *on.state.matrix.shape))
        # Where some occupations are small, they come from a QR decomposition instead.
        spins = zip(("alpha", "beta"), nelec, strict=True)
        keeps_small_ones = not any(n and gram_rounding(on.natural[x][0], n) for x, n in spins)
    noise = ROUNDOFF * ((terms + min(terms, _OTHER_ROUNDINGS) + 4) * sum(nelec) + 8 * norb)
    for density, (occupations, _) in on.natural.items():
        spaces = {"alpha": on.spaces[:1], "beta": on.spaces[1:], "total": on.spaces}[density]
        capacity, electrons = len(spaces), sum(x.ncore + x.electrons for x in spaces)
        rank, ncore = max(x.rank for x in spaces), min(x.ncore for x in spaces)
        filled = occupations if keeps_small_ones else np.maximum(occupations - noise, 0)
        found = spectra.occupation_bound(filled, rank, electrons, capacity)
        yield lowered(found, operations, doubt)
        if ncore:
            vacant = np.maximum(capacity - occupations[::-1] - noise, 0)
            holes = capacity * norb - electrons
            yield lowered(spectra.occupation_bound(vacant, norb - ncore, holes, capacity), 0, doubt)


def _schmidt_bound(on: Evaluator, doubt: float) -> Iterator[Certificate]:
    """The truncated matrix has at most as many independent rows as either spin has strings."""
    state = on.state
    if isinstance(state, WaveFunction):
        matrix = state.matrix
    elif isinstance(state, SparseWaveFunction) and math.prod(state.matrix.shape) <= _FEW_PAIRS:
        matrix = state.matrix.toarray()
    else:
        return
    if not spectra.affordable(*matrix.shape):
        yield spectra.skipped_unfolding(*matrix.shape)
        return
    schmidt = np.linalg.svd(matrix / state.norm(), compute_uv=False)
    found = spectra.unfolding_bound(schmidt, min(space.size for space in on.spaces))
    yield lowered(found, matrix.size, doubt)
