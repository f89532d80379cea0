"""Pack a dense array and check that it is antisymmetric, without a second array of its size.

A row of the array is a choice of all indices but the last. Where these differ, the row must be
plus or minus a row of the unfolding, which is gathered once for all their orders. Where they
repeat, it must be zero.
"""

import functools
import itertools
import math

import numpy as np

from stiefel_anti._kernels import colex
from stiefel_anti._kernels.colex import advance_set, binomials, count, portions, start_set
from stiefel_anti._kernels.compiler import compiled, internal, scaled
from stiefel_anti._kernels.threads import parallel_map
from stiefel_anti._kernels.unfolding import to_dense
from stiefel_anti._kernels.vectors import (
    add_multiple,
    lanes,
    larger,
    load,
    prefetch,
    store,
    summed,
    times,
    zeros,
)
from stiefel_anti._support.typing import Array

PACKABLE = tuple(map(np.dtype, (np.float64, np.complex128, np.float32, np.complex64)))
# Entries of the array that are worth a thread.
_PORTION, _MOST_PORTIONS = 1 << 18, 16


def pack(dense: Array) -> tuple[Array, float]:
    """The signed mean of each entry's copies in a cubical array of a `PACKABLE` type, and a bound.

    No entry is further than the bound from what the one with increasing indices demands. It is not
    finite if an entry is not. The axes may lie in memory in any order; with gaps they are copied.
    """
    n, order = len(dense), dense.ndim
    axes = tuple(sorted(range(order), key=lambda axis: -dense.strides[axis]))
    flat = np.ascontiguousarray(dense.transpose(axes)).reshape(-1)
    flat.flags.writeable = False  # one compiled version serves all callers
    values = np.empty(count(n, order), complex if dense.dtype.kind == "c" else float)
    table, number = binomials(n, order), min(dense.size // _PORTION, _MOST_PORTIONS)
    offsets, signs, reversal = _layout(n, axes)

    def gather(lasts: tuple[int, int]) -> None:
        _gather(flat, reversal, n, order, *lasts, table, values)

    def compare(lasts: tuple[int, int], exact: bool = True, sums: Array = values) -> float:
        sizes = np.zeros(8)
        _compare(flat, values, n, *lasts, offsets, signs, table, exact, sums, sizes)
        return float(sizes.max())

    def correct(lasts: tuple[int, int]) -> tuple[Array, float]:
        sums = np.zeros_like(values) if lasts[0] else values.copy()
        return sums, compare(lasts, False, sums)

    parallel_map(gather, portions(n, order, number))
    # Most arrays are exact, and then threads have nothing to add up. They stop at the first defect.
    if not any(parallel_map(compare, portions(n, order - 1, number))):
        return values, 0.0
    # Each portion needs sums of its own, so there are few. They are fixed, and so is rounding.
    parts = parallel_map(correct, portions(n, order - 1, min(number, 2 if order > 2 else 1)))
    means = parts[0][0]
    with np.errstate(all="ignore"):  # the bound tells of entries that are not finite
        for sums, _ in parts[1:]:
            means += sums
    # Two copies may be off in opposite directions, and in both parts of a complex number.
    return means, 2 * math.sqrt(2) * float(np.max([defect for _, defect in parts]))


def largest_defect(dense: Array) -> tuple[float, tuple[int, ...], complex]:
    """The largest distance that `pack` bounds, where it is, and the entry demanded there."""
    n, order = len(dense), dense.ndim
    others, found = colex.index_sets(n, order - 1), []
    for first, slab in enumerate(dense):
        indices = np.column_stack([np.full(len(others), first), others])
        entries = colex.locate(indices, n)[1] * dense[tuple(np.sort(indices).T)]
        demanded = to_dense(entries, n, order - 1)
        with np.errstate(over="ignore"):
            defects = np.abs(demanded - slab)
        rest = tuple(map(int, np.unravel_index(defects.argmax(), slab.shape)))
        found.append((float(defects[rest]), (first, *rest), demanded[rest].item()))
    return max(found, key=lambda defect: defect[0])


@functools.lru_cache(maxsize=16)
def _layout(n: int, axes: tuple[int, ...]) -> tuple[Array, Array, float]:
    """For each order of a row's indices their strides and its sign, and that of decreasing ones."""
    order = len(axes)
    choices = itertools.permutations(range(order - 1)) if n >= order else [range(order - 1)]
    orders = np.array([*map(list, choices)])
    sign, reversal = colex.locate(np.array([axes, axes[::-1]]), order)[1].astype(float)
    return n ** (order - 1 - orders), sign * colex.locate(orders, order)[1], float(reversal)


@compiled
def _gather(
    flat: Array, sign: float, n: int, order: int, first: int, stop: int, binomial: Array, out: Array
) -> None:
    """The entries whose largest index is in `first:stop`, from the copies that lie in runs."""
    rest, done = np.empty(order, np.int64), binomial[order, first]
    start_set(rest, n, first)
    while done < binomial[order, stop]:
        start = 0
        for k in range(order - 2, -1, -1):
            start = (start + rest[k]) * n
        for i in range(0, rest[0], lanes(out)):
            store(out, done + i, rest[0] - i, times(sign, load(flat, start + i, rest[0] - i)))
        done += rest[0]
        advance_set(rest)


@compiled
def _compare(
    flat: Array,
    values: Array,
    n: int,
    first: int,
    stop: int,
    offsets: Array,
    signs: Array,
    binomial: Array,
    exact: bool,
    means: Array,
    sizes: Array,
) -> None:
    """Write the largest parts of the defects to `sizes`, for the rows that `first:stop` selects.

    Unless the array is taken to be `exact`, each copy's share of its defect is added to `means`.
    """
    copies, order = len(signs), offsets.shape[1] + 1
    _check_repeated(flat, n, order, first, stop, sizes)
    members, sources = np.empty(order, np.int64), np.empty(n, np.int64)
    factors, starts = np.empty(n), np.empty(copies, np.int64)
    row, worst = np.empty(n, values.dtype), load(sizes, 0, 8)
    start_set(members, n, first)
    if n < order:  # every entry has a repeated index
        return
    for _ in range(binomial[order - 1, stop] - binomial[order - 1, first]):
        for copy in range(copies):
            start = 0
            for k in range(order - 1):
                start += members[k] * offsets[copy, k]
            starts[copy] = start
            prefetch(flat, start)
            prefetch(flat, start + n - 1)
        base, low, factor = 0, 0, 1.0 if order % 2 else -1.0
        for k in range(order - 1):
            base += binomial[k + 2, members[k]]
        for k in range(order):  # as i passes a member of the set, that moves down a slot
            high = members[k]
            for i in range(low, high):
                at = np.uint64(i)
                source = base + binomial[k + 1, at]
                row[at] = scaled(-factor, values[np.uint64(source)])
                if not exact:
                    sources[at], factors[at] = source, factor
            if k < order - 1:
                sources[high], factors[high], row[high] = 0, 0, 0
                base += binomial[k + 1, high] - binomial[k + 2, high]
                factor, low = -factor, high + 1
        for i in range(0, n, lanes(row)):
            negative, total = load(row, i, n - i), zeros()
            for copy in range(copies):
                defect = add_multiple(negative, signs[copy], load(flat, starts[copy] + i, n - i))
                worst, total = (
                    larger(worst, defect),
                    add_multiple(total, 1 / order / copies, defect),
                )
            store(row, i, n - i, total)
        if exact and summed(worst) != 0:
            break
        if not exact:
            for i in range(n):
                means[np.uint64(sources[i])] += scaled(factors[i], row[i])
        advance_set(members)
    store(sizes, 0, 8, worst)


@internal
def _check_repeated(flat: Array, n: int, order: int, first: int, stop: int, sizes: Array) -> None:
    """The same for the rows with a repeated index, of which the first index is in `first:stop`."""
    worst, digits = zeros(), np.empty(order, np.int64)
    level, start, block, digits[0] = 0, 0, flat.size // n, first
    while order > 2 and (level > 0 or digits[0] < stop):
        digit = digits[level]
        if digit == n:
            level, block = level - 1, block * n
            start -= digits[level] * block
            digits[level] += 1
            continue
        is_new = True
        for k in range(level):
            is_new &= digits[k] != digit
        # After these distinct indices, the rows that repeat one of them next lie together.
        inner = block // n
        for k in range(level + 1 if is_new else 0):
            repeat = start + digit * block + digits[k] * inner
            prefetch(flat, repeat + 2 * block)
            for at in range(0, inner, lanes(flat)):
                worst = larger(worst, load(flat, repeat + at, inner - at))
        if is_new and level < order - 3:
            level, start, block = level + 1, start + digit * block, inner
            digits[level] = 0
        else:
            digits[level] += 1
    store(sizes, 0, 8, worst)
