"""A tensor contracted with all sets of d - 1 columns, kept up to date as one column changes.

Only the sets with that column change. They follow from the tensor contracted with it, which takes
one pass over the entries, and is a tensor of order d - 1.
"""

import copy
import threading
import weakref

import numpy as np

from stiefel_anti._kernels.colex import advance_set, binomials, start_set
from stiefel_anti._kernels.compiler import compiled, internal, scaled
from stiefel_anti._kernels.contraction import contract_down, pairs_and_halves
from stiefel_anti._kernels.givens import subspace_sweeps
from stiefel_anti._kernels.hessian import places
from stiefel_anti._kernels.vectors import (
    add_multiple,
    add_products,
    gap_to_line,
    keep_small,
    lanes,
    load,
    prefetch,
    read_only,
    store,
    summed,
    zeros,
)
from stiefel_anti._support.checks import is_orthonormal
from stiefel_anti._support.typing import Array

# Each thread's latest `Halves`, for as long as its solver holds them.
_latest = threading.local()


class Halves:
    """`matrix` holds scale * A[J, q], for the sets J of `columns`. The order is at least 3."""

    def __init__(self, values: Array, order: int, scale: float, columns: Array) -> None:
        self.columns = np.array(columns, dtype=values.dtype, order="C")
        n, rank = self.columns.shape
        self.matrix = pairs_and_halves(values, order, scale, self.columns)[1]
        self._tensor = values, order, scale, binomials(n, order)
        self._units = np.array([1, 1j] if values.dtype.kind == "c" else [1.0])
        full, _, self._places = places(rank, order)
        self._others, self._sets_without = ~np.eye(rank, dtype=bool), full.T != 0
        _latest.halves = weakref.ref(self)

    def is_of(self, values: Array, scale: float) -> bool:
        return self._tensor[0] is values and self._tensor[2] == scale

    def replace(self, i: int, column: Array) -> None:
        self.columns[:, i] = column
        _renew(*self._tensor, self._units, self.columns, i, self._places, self.matrix)

    def follow(self, columns: Array) -> bool:
        """Take on these columns if they differ in one at most, and say whether they do."""
        if columns.shape != self.columns.shape:
            return False
        (changed,) = (columns != self.columns).any(axis=0).nonzero()
        if len(changed) == 1:
            self.replace(changed[0], columns[:, changed[0]])
        return len(changed) <= 1

    def fibres(self, i: int) -> tuple[Array, Array]:
        """A basis of what the columns but i leave, and in it A[J, a] at [a, J], for their sets."""
        others = self.columns[:, self._others[i]]
        outer = subspace_sweeps(others)[1][:, others.shape[1] :]
        return outer, outer.conj().T @ self.matrix[self._sets_without[i]].T


def halves_at_hand(values: Array, scale: float, columns: Array) -> Array | None:
    """The matrix of `Halves`, if this thread's solver has it but for one column at most.

    That spares the scoring of an iterate its pass over the tensor. It works on a copy, so that the
    solver still pays for its own updates.
    """
    halves = _latest.halves() if hasattr(_latest, "halves") else None
    if halves is None or not halves.is_of(values, scale):
        return None
    twin = copy.copy(halves)
    twin.columns, twin.matrix = halves.columns.copy(), halves.matrix.copy()
    # Columns that have drifted would pass their defect on to the error.
    return twin.matrix if is_orthonormal(columns, 4e-15) and twin.follow(columns) else None


def updates_pay(n: int, order: int) -> bool:
    """From timings: at higher orders rotations are faster, even from scratch."""
    return n > order and order in (3, 4)


@compiled
def _renew(
    values: Array,
    order: int,
    scale: float,
    binomial: Array,
    units: Array,
    columns: Array,
    i: int,
    places: Array,
    halves: Array,
) -> None:
    keep_small()
    n, rank = columns.shape
    weights, others = np.empty((3, n), units.dtype), np.empty((n, rank - 1), units.dtype)
    for q in range(n):
        for part in range(len(units)):
            weights[1 + part, q] = units[part] * scaled(scale, columns[q, i])
        weights[0, q] = np.conj(weights[1, q])
        for k in range(rank - 1):
            others[q, k] = columns[q, k + (k >= i)]
    with_column, widths = np.zeros((1, binomial[order - 1, n]), units.dtype), np.empty(1, np.int64)
    _contract_one(values, order, weights, units, binomial, with_column)
    widths[0], done = rank - 1, 0
    new = contract_down(read_only(with_column), widths, order - 1, order - 1, 1.0, others, binomial)
    for place in places[i]:
        if place:  # the new rows are A[K, q, i], for the sets K without i
            for q in range(n):
                halves[abs(place) - 1, q] = scaled(-1.0 if place > 0 else 1.0, new[1][done, q])
            done += 1


@internal
def _contract_one(
    values: Array, order: int, weights: Array, units: Array, binomial: Array, out: Array
) -> None:
    """Add the sum over i of A[J, i] v[i] to out[0, J]. `weights` are v, conj(v) and 1j conj(v).

    The entries A[p, q, S] with p < q below a set S lie together, as a packed matrix M. A multiple
    of M belongs to each S without one member, and M v belongs to S.
    """
    keep_small()
    n, size, step = weights.shape[1], order - 2, lanes(out)
    top, room = np.empty(size + 1, np.int64), np.zeros(16 * n + 8)
    dots = room[gap_to_line(room) :]  # for each q, vectors that sum to the parts of M[:q, q] v
    start_set(top, n, 0)
    start = 0
    while top[size]:
        m, length, own, target = top[0], binomial[2, top[0]], 0, 0
        for k in range(size):
            own, target = own + binomial[k + 2, top[k]], target + binomial[k + 3, top[k]]
        sign, ahead = 1.0, start + length
        for k in range(size - 1, -1, -1):
            target -= binomial[k + 3, top[k]]
            factor = scaled(sign, weights[0, top[k]])
            for at in range(0, length, step):
                left = length - at
                entries = load(values, start + at, left)
                total = add_multiple(load(out, target + at, left), factor, entries)
                store(out, target + at, left, total)
            target, sign = target + binomial[k + 2, top[k]], -sign
        for p in range(0, m - 1, step):
            total, at = zeros(), start + binomial[2, p + 1] + p
            for_real, for_imaginary = load(weights, n + p, m - p), load(weights, 2 * n + p, m - p)
            for q in range(p + 1, m):
                prefetch(values, ahead)  # the next matrix, in order
                entries, ahead = load(values, at, q - p), ahead + step
                total, at = add_multiple(total, weights[0, np.uint64(q)], entries), at + q
                store(dots, 16 * q, 8, add_products(load(dots, 16 * q, 8), entries, for_real))
                if step == 4:
                    dot = add_products(load(dots, 16 * q + 8, 8), entries, for_imaginary)
                    store(dots, 16 * q + 8, 8, dot)
            store(out, own + p, m - p, add_multiple(load(out, own + p, m - p), sign, total))
        for q in range(1, m):
            for part in range(8 // step):
                dot_product = summed(load(dots, 16 * q + 8 * part, 8))
                out[0, np.uint64(own + q)] -= scaled(sign * dot_product, units[part])
                store(dots, 16 * q + 8 * part, 8, zeros())
        start += length
        advance_set(top)
