"""The private capabilities that a tensor's cost hands to the search and to Jacobi's method."""

import math

import numpy as np

from stiefel_anti._core import bases
from stiefel_anti._kernels.ascent import Goal, Summit, ascend
from stiefel_anti._kernels.jacobi import ContractedRows
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.packed import PackedTensor, divisor
from stiefel_anti._tensors.starts import largest_entries

# Each thread of a search copies the tensor, so it must have no more entries than this.
_LARGEST_ASCENT = 1 << 21
# A gap is clear at this share of the spread below it, if the core accounts for this much of it.
_CLEAR_GAP, _ACCOUNTED_FOR = 0.4, 0.9


class TensorScreening:
    """See `Screening`. The ascent knows only the plain cost, not that of a subclass."""

    def __init__(self, tensor: PackedTensor, rank: int, *, is_plain: bool) -> None:
        self._tensor, self._rank = tensor, rank
        size = max(len(tensor.values), math.comb(rank, tensor.order - 1) * tensor.n)
        self.can_ascend = is_plain and size <= _LARGEST_ASCENT

    def ascend(self, point: Array, goal: Goal) -> Summit:
        return ascend(self._tensor.values, self._tensor.order, divisor(self._tensor), point, goal)

    def gap_width(self, kept: float) -> float:
        """The gap in the occupations at the rank, in units of the narrowest that is clear."""
        tensor = self._tensor
        leading, rest = np.split(tensor.natural_orbitals()[0], [self._rank])
        if len(rest) < len(leading):
            return 0.0
        clear = _CLEAR_GAP * (rest[0] - rest[-1]) + 1e-6 * leading[-1]
        accounted_for = tensor.order * kept >= _ACCOUNTED_FOR * (leading - rest.mean()).sum()
        if not (accounted_for and leading[-1] - rest[0] > clear):
            return 0.0
        is_beaten = largest_entries(tensor, self._rank, kept)
        return 0.0 if is_beaten else float((leading[-1] - rest[0]) / clear)


class TensorRows:
    """See `RowSource`."""

    def __init__(self, tensor: PackedTensor) -> None:
        self._tensor = tensor

    def pivot_rows(self, point: Array) -> ContractedRows:
        tensor, basis = self._tensor, basis_around(self._tensor, point)
        scale = 1 / divisor(tensor)
        return ContractedRows(tensor.values, tensor.order, scale, basis, point.shape[1])


def basis_around(tensor: PackedTensor, point: Array) -> Array:
    """Any complement will do, but singular vectors save most sweeps where the values decay."""
    identity = np.eye(tensor.n, dtype=tensor.values.dtype)
    if np.array_equal(point, identity[:, : point.shape[1]]):
        return identity  # as in the paper's run without initialization
    occupations, orbitals = tensor.natural_orbitals()
    if np.array_equal(point, orbitals[:, : point.shape[1]]):
        return orbitals
    return bases.completed(point, occupations, orbitals)
