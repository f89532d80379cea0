"""Project any state on any model space by minors. A point is one frame, or a list of two."""

import functools
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from stiefel_anti._core.expansion import Expansion
from stiefel_anti._core.points import parts_of
from stiefel_anti._kernels.couplings import PIECE
from stiefel_anti._proofs.forms import ROUNDOFF
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._orbitals.evaluator import Evaluator
from stiefel_anti.fermions._orbitals.flag_expansion import FlagExpansion
from stiefel_anti.fermions._states.base import State
from stiefel_anti.fermions._states.idle import IdleOrbitals, idle_orbitals
from stiefel_anti.fermions._states.list_base import DeterminantList
from stiefel_anti.fermions._states.model_space import (
    SpinSpace,
    for_electrons,
    matrix_for,
    projection_at,
)
from stiefel_anti.fermions._states.projection import Projectable, Projection

# Below this loss, 1 - kept has too few digits for a proof, so the discarded part is summed.
_SMALL_LOSS = 1e-4
# For that a list is expanded, if its full CI vector has no more entries than this.
_SMALL_SPACE = 10**6
# Every Hessian product is a pass over the state, and an iteration takes about this many.
_PASSES = 5
# Orbitals that mix with idle ones by less than this do so by rounding.
_UNMIXED = 1e-13


class MinorsEvaluator(Evaluator):
    """Its expansions have Hessian products only, each of which is a pass over the state."""

    def expansion(self, point: Point, depth: int) -> FlagExpansion:
        frames = [np.array(part, self.state.dtype) for part in parts_of(point)]
        projection = projection_at(self.matrix, self.spaces, frames)
        model = FlagExpansion(frames, self.flags, self.spaces, projection)
        if model.value < _SMALL_LOSS and self._whole is not None:
            if self._whole is not self.matrix:
                projection = projection_at(self._whole, self.spaces, frames)
            model.sharpen(cast(Projection, projection).discarded())
        return model

    @lazy
    def _whole(self) -> Projectable | None:
        """The state between all strings, if that is at hand or small."""
        if not isinstance(self.state, DeterminantList):
            return self.matrix
        if self.full_size > _SMALL_SPACE:
            return None
        return matrix_for(self.state.to_dense(), self.spaces)

    def amplitudes(self, point: Point) -> Array:
        frames = parts_of(point)
        return for_electrons(projection_at(self.matrix, self.spaces, frames), self.spaces, frames)

    def work(self) -> float:
        sizes = [space.size for space in self.spaces]
        minors = self.matrix.string_count * (100 + 30 * max(sizes) + math.prod(sizes) / 10)
        return _PASSES * (2.0 * self.matrix.entries * sum(sizes) + minors)

    def mean_kept(self) -> float:
        """A random point among many orbitals keeps nothing; the largest determinant stands in."""
        if self.orbsym is not None:
            return super().mean_kept()
        weights, alpha, beta = self.matrix.heaviest
        # Restricted orbitals keep a quarter of each pair of open shells with opposite spins.
        pairs = min(np.sum(alpha[0] > beta[0]), np.sum(beta[0] > alpha[0]))
        share = 0.25**pairs if self.spin == "restricted" else 1
        return max(super().mean_kept(), float(weights[0] * share))

    def doubt(self, model: Expansion[Any] | None = None) -> float:
        """Twice the error of the amplitudes, or less where the discarded part was summed.

        A minor of k columns takes k steps of elimination, each of which rounds k entries of a row.
        A sum is off by one rounding for each term that it adds in a row. One determinant of a list
        is summed in pieces, and those pairwise; otherwise every string may be a term.
        """
        widths = [x.forced + min(x.electrons, x.ncas - x.electrons) for x in self.spaces]
        minors = 4 * ROUNDOFF * sum(width**2 for width in widths)
        terms = self.matrix.string_count
        if self.is_determinant and isinstance(self.state, DeterminantList):
            terms = min(terms, PIECE + 20 + terms.bit_length())
        drift = minors + ROUNDOFF * (terms + 24)  # the norm and the products add that many
        if isinstance(model, FlagExpansion):
            drift += model.defect()
            if model.is_summed:  # then the amplitudes count only to second order
                return 2 * math.sqrt(model.value) * minors + drift**2
        return 2 * drift


class ShortenedEvaluator(MinorsEvaluator):
    """Works in the used orbitals alone, at each point that has the idle ones in their places.

    There the gradient does not lead out of the used orbitals, and no curvature across is negative.
    Any other point is evaluated in the whole basis.
    """

    def __init__(
        self,
        state: State,
        spaces: Sequence[SpinSpace],
        spin: str,
        orbsym: Array | None,
        idle: IdleOrbitals,
    ) -> None:
        super().__init__(state, spaces, spin, orbsym)
        self._idle, norb, shorter = idle, idle.state.norb, []
        for space, electrons in zip(spaces, idle.state.nelec, strict=True):
            ncore, rank = max(space.ncore - idle.full, 0), min(space.rank - idle.full, norb)
            shorter.append(SpinSpace.of(norb, ncore, rank - ncore, electrons - ncore))
        labels = None if orbsym is None else orbsym[idle.order[idle.used]]
        self._short = MinorsEvaluator(idle.state, shorter, spin, labels)

    def searched(self, point: Point | None = None) -> MinorsEvaluator:
        return self if point is not None and self._shortened(point) is None else self._short

    def from_searched(self, frames: Sequence[Array]) -> Any:
        return self.point([self._idle.frame(frame) for frame in frames])

    def start(self, frames: Sequence[Array]) -> Any:
        """With the idle orbitals in their places, if the frames span the same flags as then."""
        basis, used, shortened = self._idle.basis, self._idle.used, []
        for frame, flag, short in zip(frames, self.flags, self._short.flags, strict=True):
            turned = basis.T @ frame
            shells = turned * flag.shells @ turned.conj().T
            mixing = np.delete(shells - np.diag(flag.shells), used, axis=0)
            if np.abs(mixing).max() > _UNMIXED:
                return self.point(frames)
            shortened.append(short.ranked(-shells[used, used]))
        return self.from_searched(shortened)

    def _shortened(self, point: Point) -> list[Array] | None:
        basis, used = self._idle.basis, self._idle.used
        frames = [basis[:, used].T @ frame[:, used] for frame in parts_of(point)]
        fits = all(map(np.array_equal, map(self._idle.frame, frames), parts_of(point)))
        return frames if fits else None

    def expansion(self, point: Point, depth: int) -> FlagExpansion:
        if (frames := self._shortened(point)) is None:
            return super().expansion(point, depth)
        model = self._short.expansion(frames, depth)
        model.widen(self._idle)
        whole = functools.partial(super().expansion, model.point, depth)
        model.in_all_directions = functools.cache(whole)
        return model

    def ordered(self, point: Point) -> list[Array]:
        if (frames := self._shortened(point)) is None:
            return super().ordered(point)
        return [self._idle.frame(frame) for frame in self._short.ordered(frames)]


def minors_evaluator(
    state: State, spaces: Sequence[SpinSpace], spin: str, orbsym: Array | None = None
) -> MinorsEvaluator:
    if (idle := idle_orbitals(state)) is None:
        return MinorsEvaluator(state, spaces, spin, orbsym)
    return ShortenedEvaluator(state, spaces, spin, orbsym, idle)
