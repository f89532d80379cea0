"""Contract packed tensors with a few vectors, straight from packed storage.

Write a set J as its first index p and the rest R. For fixed R and i, the entries A[p, R, i] with p
below both are one run of the packed array, and the others follow from swapping p and i. A row of
the vectors fills a register, and four values of p are summed at a time.
"""

from typing import Any

import numpy as np

from stiefel_anti._kernels.colex import advance_set, binomials, count, portions, start_set
from stiefel_anti._kernels.compiler import compiled, inlined, internal, scaled
from stiefel_anti._kernels.threads import parallel_map, thread_count
from stiefel_anti._kernels.vectors import (
    add_multiple,
    gap_to_line,
    keep_small,
    lanes,
    load_like,
    prefetch,
    read_only,
    store_whole,
    variable,
    wide_zeros,
    zeros,
)
from stiefel_anti._support.typing import Array

# Entries of the unfolding that are worth a thread.
_PORTION = 1 << 18


def pairs_and_halves(
    values: Array, order: int, scale: float, columns: Array
) -> tuple[Array, Array]:
    """The tensor times `scale`, with all modes but two, and all but one, in orthonormal `columns`.

    Row K of the first is A[K, p, q], packed and at order 2 not yet scaled. The second is A[J, q].
    The size must be above the order.
    """
    (n, rank), tensors = columns.shape, values[None]
    widths, left = np.array([rank]), order
    if len(_portions(n, order)) > 1:
        tensors = slices_along(values, order, scale, columns)
        widths, left, scale = np.arange(rank), order - 1, 1.0
    tensors.flags.writeable = False  # one compiled version serves all callers
    return contract_down(tensors, widths, left, order, scale, columns, binomials(n, order))


def slices_along(values: Array, order: int, scale: float, columns: Array) -> Array:
    """In row j, scale * sum over i of A[J, i] conj(columns[i, j])."""
    (n, rank), tensors = columns.shape, values[None]
    tensors.flags.writeable = False
    table, widths = binomials(n, order), np.array([rank])
    out = np.empty((rank, count(n, order - 1)), values.dtype)
    parallel_map(
        lambda lasts: _contract(tensors, widths, order, scale, columns, *lasts, table, out),
        _portions(n, order),
    )
    return out


def _portions(n: int, order: int) -> list[tuple[int, int]]:
    number = n * count(n, order - 1) // _PORTION if order > 2 else 1
    threads = thread_count() if number > 1 else 1
    return portions(n, order - 1, min(number, 4 * threads) if threads > 1 else 1)


@compiled
def contract_down(
    tensors: Array,
    widths: Array,
    left: int,
    order: int,
    scale: float,
    columns: Array,
    binomial: Array,
) -> tuple[Array, Array]:
    """`pairs_and_halves` from the rows A[..., K] with `left` modes to go.

    Each K is extended by the columns before its first, of which there are `widths[K]`.
    """
    keep_small()
    n, rank = columns.shape
    while True:
        sets = binomial[order - left + 1, rank]
        out = np.empty((sets, binomial[left - 1, n]), columns.dtype)
        factor = -scale if left == 2 and order % 2 == 0 else scale  # turns A[q, J] into A[J, q]
        _contract(tensors, widths, left, factor, columns, variable(0), n, binomial, out)
        if left == 2:
            return tensors, out
        firsts, done = np.empty(sets, np.int64), 0
        for k in range(len(widths)):
            for first in range(widths[k]):
                firsts[done + first] = first
            done += widths[k]
        tensors, widths, left, scale = read_only(out), firsts, left - 1, 1.0


@internal
def find_runs(rest: Array, binomial: Array, runs: Array, signs: Array) -> None:
    """Write where the run of A[:, R, i] starts and its sign, for R and then n in `rest`."""
    keep_small()
    size, base = len(rest) - 1, 0
    for k in range(size):
        base += binomial[k + 3, rest[k]]
    sign, low = -1 if size % 2 else 1, 0
    for k in range(size + 1):
        high = rest[k]
        for i in range(low, high):
            at = np.uint64(i)
            runs[at], signs[at] = base + binomial[k + 2, at], sign
        if k < size:  # as i passes a member of R, that moves down a slot
            runs[high] = signs[high] = 0
            base += binomial[k + 2, high] - binomial[k + 3, high]
            sign, low = -sign, high + 1


@compiled
def _contract(
    tensors: Array,
    widths: Array,
    order: int,
    scale: float,
    columns: Array,
    first: int,
    stop: int,
    binomial: Array,
    out: Array,
) -> None:
    """Write scale * sum over i of A[J, i] conj(columns[i, j]) to the next row of `out`.

    That is for each tensor A in turn, j below its width, and J ending from `first` to `stop`.
    """
    keep_small()
    (n, rank), size, narrow = columns.shape, order - 2, lanes(out)
    wide = narrow * 3 // 2
    padded = (rank + narrow - 1) // narrow * narrow + (narrow if rank > 2 * narrow else 0)
    # Room for four sums, then the rows of the vectors times -1, 0 and 1.
    room = np.empty(9 * narrow + 3 * n * padded, out.dtype)
    table, minus = room[gap_to_line(room) :], 8 * narrow
    for i in range(n):
        for j in range(padded):
            entry = scaled(scale if j < rank else 0.0, np.conj(columns[i, min(j, rank - 1)]))
            at = minus + i * padded + j
            table[at], table[at + n * padded], table[at + 2 * n * padded] = -entry, 0, entry
    rest, runs, rows = np.empty(size + 1, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    start_set(rest, n, first)
    done, swapped = binomial[order - 1, first], minus + (2 * n if size % 2 else 0) * padded
    while done < binomial[order - 1, stop]:
        length, target = rest[0], 0
        if not length:  # no p lies below this R
            advance_set(rest)
            continue
        find_runs(rest, binomial, runs, rows)
        for i in range(n):  # from the sign to the row of the table that carries it
            rows[i] = minus + ((rows[i] + 1) * n + i) * padded
        for k in range(len(tensors)):
            for p in range(0, length, 4):  # past the end, the last p is repeated
                q, r, s = min(p + 1, length - 1), min(p + 2, length - 1), min(p + 3, length - 1)
                j = 0
                while j < widths[k]:
                    left, where = widths[k] - j, (k, p, q, r, s, j, swapped, padded)
                    if narrow < left <= wide or left > 2 * narrow:
                        step = wide
                        _sum_four(wide_zeros(), tensors, where, runs, rows, table)
                    else:
                        step = narrow
                        _sum_four(zeros(), tensors, where, runs, rows, table)
                    for lane in range(min(step, left)):
                        row = np.uint64(target + j + lane)
                        out[row, np.uint64(done + s)] = table[np.uint64(6 * narrow + lane)]
                        out[row, np.uint64(done + r)] = table[np.uint64(4 * narrow + lane)]
                        out[row, np.uint64(done + q)] = table[np.uint64(2 * narrow + lane)]
                        out[row, np.uint64(done + p)] = table[np.uint64(lane)]
                    j += step
            target += widths[k]
        done += length
        advance_set(rest)


@inlined
def _sum_four(
    zero: Any, tensors: Array, where: tuple[int, ...], runs: Array, rows: Array, table: Array
) -> None:
    """Write the sums for p, q, r and s to the head of `table`, for as many columns as `zero` has.

    The rows of the vectors start at `rows` for an i above these, and from `swapped` for one below.
    """
    k, p, q, r, s, j, swapped, padded = where
    at, step = np.uint64(k), 2 * lanes(table)
    a = b = c = d = zero
    for i in range(p):
        vector = load_like(zero, table, swapped + j + i * padded)
        a = add_multiple(a, tensors[at, np.uint64(runs[np.uint64(p)] + i)], vector)
        b = add_multiple(b, tensors[at, np.uint64(runs[np.uint64(q)] + i)], vector)
        c = add_multiple(c, tensors[at, np.uint64(runs[np.uint64(r)] + i)], vector)
        d = add_multiple(d, tensors[at, np.uint64(runs[np.uint64(s)] + i)], vector)
    for i in range(s + 1, len(runs)):
        vector, run = load_like(zero, table, rows[np.uint64(i)] + j), runs[np.uint64(i)]
        prefetch(tensors, k * tensors.shape[1] + run + p + step)
        a = add_multiple(a, tensors[at, np.uint64(run + p)], vector)
        b = add_multiple(b, tensors[at, np.uint64(run + q)], vector)
        c = add_multiple(c, tensors[at, np.uint64(run + r)], vector)
        d = add_multiple(d, tensors[at, np.uint64(run + s)], vector)
    # The pairs among the four, without those that are repeats.
    below_p = load_like(zero, table, swapped + j + p * padded)
    below_q = load_like(zero, table, swapped + j + q * padded)
    below_r = load_like(zero, table, swapped + j + r * padded)
    if q > p:
        vector, run = load_like(zero, table, rows[np.uint64(q)] + j), runs[np.uint64(q)]
        x = tensors[at, np.uint64(run + p)]
        a, b = add_multiple(a, x, vector), add_multiple(b, x, below_p)
    if r > q:
        vector, run = load_like(zero, table, rows[np.uint64(r)] + j), runs[np.uint64(r)]
        x, y = tensors[at, np.uint64(run + p)], tensors[at, np.uint64(run + q)]
        a, b = add_multiple(a, x, vector), add_multiple(b, y, vector)
        c = add_multiple(add_multiple(c, x, below_p), y, below_q)
    if s > r:
        vector, run = load_like(zero, table, rows[np.uint64(s)] + j), runs[np.uint64(s)]
        x, y = tensors[at, np.uint64(run + p)], tensors[at, np.uint64(run + q)]
        z = tensors[at, np.uint64(run + r)]
        a, b, c = add_multiple(a, x, vector), add_multiple(b, y, vector), add_multiple(c, z, vector)
        d = add_multiple(add_multiple(add_multiple(d, x, below_p), y, below_q), z, below_r)
    store_whole(table, 0, a)
    store_whole(table, step, b)
    store_whole(table, 2 * step, c)
    store_whole(table, 3 * step, d)
