"""Project a dense state on a few orbitals by rotations, which also give the whole Hessian."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymanopt

from stiefel_anti._core import bases
from stiefel_anti._core.expansion import Expansion
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.problem import grassmann
from stiefel_anti._core.subspace import SubspaceExpansion
from stiefel_anti._kernels import transforms
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._orbitals.dense_blocks import SpinBlocks
from stiefel_anti.fermions._orbitals.dense_expansions import NestedExpansion, UnrestrictedExpansion
from stiefel_anti.fermions._orbitals.evaluator import Evaluator
from stiefel_anti.fermions._orbitals.flag import Flag, as_point
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.model_space import spin_spaces


class DenseEvaluator(Evaluator):
    """A point holds only the kept columns of its frames, unless two ranks cut the same frame."""

    state: WaveFunction

    def __init__(self, state: WaveFunction, ranks: tuple[int, int], spin: str) -> None:
        super().__init__(state, spin_spaces(state, 0, ranks), spin)
        self._ranks, self._is_nested = ranks, spin == "restricted" and ranks[0] != ranks[1]
        if self._is_nested:
            self.manifold = Flag(state.norb, ranks, state.dtype)
        else:
            both = [grassmann(state.norb, rank, state.dtype) for rank in ranks]
            self.manifold = both[0] if spin == "restricted" else pymanopt.manifolds.Product(both)

    def expansion(self, point: Point, depth: int) -> Expansion[Any]:
        parts = [np.array(part, self.state.dtype) for part in parts_of(point)]
        columns = [parts[0][:, : self._ranks[0]], parts[-1][:, : self._ranks[1]]]
        blocks = SpinBlocks(self.state, columns, depth)
        if self._is_nested:
            return NestedExpansion(parts[0], self.manifold, UnrestrictedExpansion(columns, blocks))
        if self.spin == "restricted":
            return SubspaceExpansion(parts[0], blocks.value, blocks.kept, blocks.spin_summed)
        return UnrestrictedExpansion(parts, blocks)

    def amplitudes(self, point: Point) -> Array:
        state, parts, (alpha, beta) = self.state, parts_of(point), self.spaces
        half = transforms.projected(state.matrix, state.nelec[0], parts[0][:, : alpha.rank])
        both = transforms.projected(half.T, state.nelec[1], parts[-1][:, : beta.rank])
        return both.T / state.norm()

    def work(self) -> float:
        return 1.5 * sum(self._ranks) * self.full_size

    def point(self, frames: Sequence[Array]) -> Any:
        if self._is_nested:
            return frames[0].copy()
        return as_point([frame[:, : self._ranks[own]].copy() for own, frame in enumerate(frames)])

    def frames(self, point: Point) -> list[Array]:
        return [np.hstack([part, bases.complement(part)]) for part in parts_of(point)]
