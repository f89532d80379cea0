"""A tensor's blocks with no, one and two indices outside a subspace.

They give the cost, its gradient and its Hessian, after which the large tensor is not needed.
Two paths lead to them: rotations, about 6 r C(n, d) flops per level whatever the order, and
products with the columns, which win at low orders with large n.
"""

import math
from typing import NamedTuple

import numpy as np

from stiefel_anti._kernels.colex import binomials, count, last_index
from stiefel_anti._kernels.compiler import compiled
from stiefel_anti._kernels.contraction import pairs_and_halves
from stiefel_anti._kernels.givens import subspace_sweeps
from stiefel_anti._kernels.halves import halves_at_hand
from stiefel_anti._kernels.rotations import rotated
from stiefel_anti._kernels.spectrum import norm, squared_norm
from stiefel_anti._kernels.unfolding import skew_matrices
from stiefel_anti._support.typing import Array

# 1 - |core|^2 has an absolute error near 1e-16, so it serves only while it is this large.
_ACCURATE_DIFFERENCE = 1e-2
# With fewer entries, a pass over them takes no longer than reusing a solver's contractions.
_LONG_PASS = 30_000


class Split(NamedTuple):
    """A tensor of unit norm in the basis [inner, outer], with m outer vectors.

    Sets I, J, K hold d, d - 1 and d - 2 inner indices; a and b are outer ones. Blocks beyond the
    depth that was asked for are empty.
    """

    inner: Array  # (n, r), some orthonormal basis of the subspace
    outer: Array  # (n, m)
    core: Array  # A[I]
    singles: Array  # A[J, a]
    doubles: Array  # A[K, a, b]; or A[K, p, q] in the old basis, if its matrices have size n
    discarded: float  # the squared norm of everything but the core

    def outer_doubles(self, rows: slice = slice(None)) -> Array:
        """A[K, a, b] in either case."""
        doubles = self.doubles[rows]
        if doubles.shape[1] == self.outer.shape[1]:
            return doubles
        return np.asarray(self.outer.conj().T @ doubles @ self.outer.conj())


def split(values: Array, order: int, total: float, columns: Array, depth: int) -> Split:
    """Split `values / total`, `total` being its norm, along the span of `columns`, (n, r)."""
    columns = columns.astype(values.dtype, copy=False)
    n, rank = columns.shape
    may_reuse = depth <= 1 and len(values) >= _LONG_PASS
    if may_reuse and (halves := halves_at_hand(values, 1 / total, columns)) is not None:
        outer = subspace_sweeps(columns)[1][:, rank:]
        parts = _from_halves(halves, order, columns.copy(), outer, depth)
    elif _products_are_faster(n, order, rank, depth):
        parts = split_by_products(values, order, total, columns, depth)
    else:
        return split_by_rotations(values, order, total, columns, depth)
    if parts.discarded < _ACCURATE_DIFFERENCE:
        summed = split_by_rotations(values, order, total, columns, 0).discarded
        return parts._replace(discarded=summed)
    return parts


def split_by_rotations(
    values: Array, order: int, total: float, columns: Array, depth: int
) -> Split:
    """`split` by sweeps of adjacent rotations on a copy.

    The columns of a matrix `values` are split together, and make the last axis of each block.
    They may be just a part of the tensor whose norm is `total`.
    """
    n, rank = columns.shape
    sweeps, basis = subspace_sweeps(columns)
    work = rotated(values, order, sweeps, depth)
    core, singles, doubles = _blocks(work, n, order, rank, depth, total)
    discarded = 1 - squared_norm(core)
    if values.ndim == 2 or discarded < _ACCURATE_DIFFERENCE:
        discarded = (norm(work[len(core) :]) / total) ** 2
    return Split(basis[:, :rank], basis[:, rank:], core, singles, doubles, discarded)


def _blocks(work: Array, n: int, order: int, rank: int, depth: int, total: float) -> list[Array]:
    """Core, singles and doubles of the rotated `work / total`, whose trailing axis stays last."""
    m, width = n - rank, work.shape[1:]
    singles = np.empty((count(rank, order - 1) if depth >= 1 else 0, m, *width), work.dtype)
    doubles = np.zeros((count(rank, order - 2) if depth >= 2 else 0, m, m, *width), work.dtype)
    flat = work.ravel()
    sizes = math.prod(width), order, rank, m, len(singles), len(doubles)
    _gather(flat, 1 / total, *sizes, binomials(n, order), singles.ravel(), doubles.ravel())
    return [work[: count(rank, order)] / total, singles, doubles]


@compiled
def _gather(
    work: Array,
    scale: float,
    width: int,
    order: int,
    rank: int,
    m: int,
    single_sets: int,
    double_sets: int,
    binomial: Array,
    singles: Array,
    doubles: Array,
) -> None:
    """The sets inside the core are a prefix of each slice with given last indices."""
    for b in range(m):
        start = binomial[order, rank + b]
        for row in range(single_sets):
            for w in range(width):
                singles[(row * m + b) * width + w] = scale * work[(start + row) * width + w]
        for row in range(double_sets):
            for a in range(b):
                source = (start + binomial[order - 1, rank + a] + row) * width
                above, below = ((row * m + a) * m + b) * width, ((row * m + b) * m + a) * width
                for w in range(width):
                    entry = scale * work[np.uint64(source + w)]
                    doubles[np.uint64(above + w)], doubles[np.uint64(below + w)] = entry, -entry


def split_by_products(values: Array, order: int, total: float, columns: Array, depth: int) -> Split:
    """`split` by contracting one mode after the other; `discarded` is a difference of squares."""
    n, rank = columns.shape
    basis = subspace_sweeps(columns)[1]
    inner, outer = basis[:, :rank], basis[:, rank:]
    pairs, halves = pairs_and_halves(values, order, 1 / total, inner.copy())
    parts = _from_halves(halves, order, inner, outer, depth)
    if depth < 2:
        return parts
    return parts._replace(doubles=skew_matrices(pairs, n, 1 / total if order == 2 else 1))


def _from_halves(halves: Array, order: int, inner: Array, outer: Array, depth: int) -> Split:
    """The split without its doubles, from A[J, q]."""
    (n, rank), dtype = inner.shape, inner.dtype
    rest, last = last_index(rank, order)
    core = (halves @ inner.conj())[rest, last]
    singles = (halves if depth >= 1 else halves[:0]) @ outer.conj()
    doubles = np.empty((0, n, n), dtype)
    return Split(inner, outer, core, singles, doubles, 1 - squared_norm(core))


def _products_are_faster(n: int, order: int, rank: int, depth: int) -> bool:
    """From timings: dropped slices of low order are slow to rotate, and at high orders few."""
    if order == 4:
        return depth == 2 and n >= 24 and 3 <= rank <= n / 3
    return order <= 3 and n >= 16 and order - 1 <= rank <= n / 2
