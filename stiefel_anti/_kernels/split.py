"""A tensor's blocks with no, one and two indices outside a subspace.

They give the cost, its gradient and its Hessian, after which the large tensor is not needed.
Two paths lead to them: rotations, about 6 r C(n, d) flops per level whatever the order, and
matrix products one mode at a time, which win at low order and large n.
"""

import functools
from typing import NamedTuple

import numpy as np

from stiefel_anti._kernels.colex import binomials, count, last_index
from stiefel_anti._kernels.givens import subspace_sweeps
from stiefel_anti._kernels.rotations import rotated
from stiefel_anti._kernels.spectrum import norm
from stiefel_anti._kernels.unfolding import contract, to_dense
from stiefel_anti._typing import Array

# 1 - |core|^2 has an absolute error near 1e-16, so it serves only while it is this large.
_ACCURATE_DIFFERENCE = 1e-2


class Split(NamedTuple):
    """A tensor of unit norm in the basis [inner, outer], with m outer vectors.

    Sets I, J, K hold d, d - 1 and d - 2 inner indices; a and b are outer ones. Blocks beyond the
    depth that was asked for are empty.
    """

    inner: Array  # (n, r), some orthonormal basis of the subspace
    outer: Array  # (n, m)
    core: Array  # A[I]
    singles: Array  # A[J, a]
    doubles: Array  # A[K, a, b]
    discarded: float  # the squared norm of everything but the core


def split(values: Array, order: int, total: float, columns: Array, depth: int) -> Split:
    """Split `values / total`, `total` being its norm, along the span of `columns`, (n, r)."""
    columns = columns.astype(values.dtype, copy=False)
    n, rank = columns.shape
    if not _products_are_faster(n, order, rank, depth):
        return split_by_rotations(values, order, total, columns, depth)
    parts = split_by_products(values, order, total, columns, depth)
    if parts.discarded < _ACCURATE_DIFFERENCE:
        summed = split_by_rotations(values, order, total, columns, 0).discarded
        return parts._replace(discarded=summed)
    return parts


def split_by_rotations(
    values: Array, order: int, total: float, columns: Array, depth: int
) -> Split:
    """`split` by sweeps of adjacent rotations on a copy."""
    n, rank = columns.shape
    sweeps, basis = subspace_sweeps(columns)
    work = rotated(values, order, sweeps, depth)
    core, singles, doubles = (block / total for block in _blocks(work, n, order, rank, depth))
    discarded = 1 - np.vdot(core, core).real
    if discarded < _ACCURATE_DIFFERENCE:
        discarded = (norm(work[len(core) :]) / total) ** 2
    return Split(basis[:, :rank], basis[:, rank:], core, singles, doubles, float(discarded))


def split_columns(matrix: Array, order: int, total: float, columns: Array, depth: int) -> Split:
    """Split all tensors in the columns of `matrix / total`, which is the last axis of each block."""
    n, rank = columns.shape
    sweeps, basis = subspace_sweeps(columns)
    work = rotated(matrix, order, sweeps, depth)
    core, singles, doubles = (block / total for block in _blocks(work, n, order, rank, depth))
    discarded = (norm(work[len(core) :]) / total) ** 2
    return Split(basis[:, :rank], basis[:, rank:], core, singles, doubles, discarded)


def _blocks(values: Array, n: int, order: int, rank: int, depth: int) -> tuple[Array, Array, Array]:
    """Core, singles and doubles of rotated `values`, whose trailing axes stay last."""
    single_starts, double_starts, signs = _block_starts(n, order, rank)
    singles = np.arange(count(rank, order - 1) if depth >= 1 else 0)[:, None] + single_starts
    doubles = np.arange(count(rank, order - 2) if depth >= 2 else 0)[:, None, None] + double_starts
    signs = signs.reshape(signs.shape + (1,) * (values.ndim - 1))
    # The diagonal of the doubles has no entries to point at: it is clipped, and its sign is 0.
    doubles = values.take(doubles, axis=0, mode="clip") * signs
    return values[: count(rank, order)], values[singles], doubles


@functools.lru_cache(maxsize=16)
def _block_starts(n: int, order: int, rank: int) -> tuple[Array, Array, Array]:
    table, outer = binomials(n, order), np.arange(rank, n)
    signs = np.sign(outer - outer[:, None])
    high, low = np.maximum(outer, outer[:, None]), np.minimum(outer, outer[:, None])
    return (
        table[order, outer],
        table[order, high] + table[max(order - 1, 0), low],
        signs.astype(float),
    )


def split_by_products(values: Array, order: int, total: float, columns: Array, depth: int) -> Split:
    """`split` by contracting one mode at a time; `discarded` is a difference of squares."""
    n, rank = columns.shape
    # In the basis whose top block is symmetric and positive, the reflection I - weighted mirror^H
    # maps the first coordinates to the subspace, and is far cheaper to apply than `outer`.
    inner = np.linalg.qr(columns)[0]
    left, cosines, right = np.linalg.svd(inner[:rank])
    inner = inner @ (left @ right).conj().T
    mirror = inner + np.eye(n, rank)
    weighted = mirror @ (left / (1 + cosines)) @ left.conj().T
    outer = np.eye(n, n - rank, -rank) - weighted @ mirror[rank:].conj().T

    def to_outer(array: Array) -> Array:
        rows = array.reshape(-1, n)
        change = (rows @ weighted.conj()) @ mirror[rank:].T
        return np.subtract(rows[:, rank:], change, out=change).reshape(*array.shape[:-1], n - rank)

    pairs = np.empty((count(rank, order - 2), n, n), dtype=values.dtype)  # A[K, p, q]
    _fill_pairs(pairs, values, order, inner.conj(), total)
    rest, last = last_index(rank, order - 1)
    halves = (inner.conj().T @ pairs)[rest, last]  # A[J, q]
    rest, last = last_index(rank, order)
    core = (halves @ inner.conj())[rest, last]
    # Swapping the axes of a skew matrix flips its sign.
    doubles = to_outer(-to_outer(pairs if depth >= 2 else pairs[:0]).swapaxes(1, 2))
    singles = to_outer(halves if depth >= 1 else halves[:0])
    return Split(inner, outer, core, singles, doubles, float(1 - np.vdot(core, core).real))


def _fill_pairs(
    pairs: Array,
    values: Array,
    order: int,
    vectors: Array,
    total: float,
    chosen: tuple[int, ...] = (),
) -> None:
    """Contract the first mode with each vector after those `chosen`, until two modes are left."""
    n, rank = vectors.shape
    if order == 2:
        position = sum(count(index, slot) for slot, index in enumerate(chosen, start=1))
        pairs[position] = to_dense(values / total, n, 2)
        return
    candidates = range(chosen[-1] + 1 if chosen else 0, rank - order + 3)
    sign = (-1) ** (order - 1)  # `contract` takes the last mode
    slices = contract(values, n, order, sign * vectors[:, candidates.start : candidates.stop])
    for index, piece in zip(candidates, slices, strict=True):
        _fill_pairs(pairs, piece, order - 1, vectors, total, (*chosen, index))


@functools.lru_cache(maxsize=256)
def _products_are_faster(n: int, order: int, rank: int, depth: int) -> bool:
    """Compare rough running times in nanoseconds, with constants fitted to timings."""
    if not 2 <= order <= rank + 1 or rank >= n:
        return False
    products = 150_000 + count(rank, order - 2) * (8_000 + n * n * (3 + 2 * depth))
    for k in range(order - 2):
        calls = count(rank - order + 2 + k, k)
        products += calls * (15_000 + 2 * n * count(n, order - 1 - k))
    rotations = 0.0
    for level in range(min(depth, order - 1) + 1):
        k = order - level
        for size in range(max(rank, k) + 1, n - level + 1):
            tensors = count(n - size, level)
            runs = sum(count(rank, above + 1) for above in range(k))
            rotations += tensors * (0.5 * rank * count(size - 2, k - 1) + 6 * runs + 40)
    return products < rotations
