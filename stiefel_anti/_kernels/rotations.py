"""Apply sweeps of adjacent rotations to packed storage, in place.

After the sweep for size m, the entries with last index m - 1 are a tensor of order d - 1 that the
later sweeps need not touch. `depth` says through how many levels such dropped slices are still
rotated: 0 makes the core right, 1 also the entries with one index outside it, and so on. Whatever
is skipped keeps its norm.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stiefel_anti._kernels.colex import binomials, count
from stiefel_anti._kernels.compiler import compiled, inlined
from stiefel_anti._kernels.givens import Sweeps, rotate
from stiefel_anti._kernels.threads import parallel_map, spans, thread_count
from stiefel_anti._support.typing import Array

# Below this many entries, handing work to a thread costs more than it saves.
_PARALLEL_SIZE = 1 << 18
# Bytes in a tile of columns that stays in the cache through all sweeps.
_TILE = 1 << 19


class _Subtensor(NamedTuple):
    """A tensor that lies contiguously within a larger one."""

    offset: int
    size: int
    order: int

    @property
    def entries(self) -> int:
        return count(self.size, self.order)

    def halves(self) -> tuple["_Subtensor", "_Subtensor"]:
        """The entries without the last index, and those with it."""
        without = _Subtensor(self.offset, self.size - 1, self.order)
        return without, _Subtensor(self.offset + without.entries, self.size - 1, self.order - 1)


def rotated(values: Array, order: int, sweeps: Sweeps, depth: int) -> Array:
    """A rotated copy of a packed tensor, or of a matrix whose columns are such tensors."""
    out = np.empty_like(values, dtype=sweeps.sines.dtype)
    n = len(sweeps.cosines)
    table = binomials(n, order)

    def rotate_tile(columns: slice) -> None:
        tile = np.array(values[:, columns], dtype=out.dtype, order="C")
        reduce_block(tile.ravel(), tile.shape[1], 0, n, order, depth, *sweeps, table)
        out[:, columns] = tile

    if values.ndim == 2:
        parallel_map(
            rotate_tile, spans(values.shape[1], 8 * max(2, _TILE // (8 * out[:, :1].nbytes + 1)))
        )
    elif len(values) < 2 * _PARALLEL_SIZE or thread_count() == 1:
        out[:] = values
        reduce_block(out, 1, 0, n, order, depth, *sweeps, table)
    else:
        parallel_map(lambda span: np.copyto(out[span], values[span]), spans(len(out), 1 << 19))
        _reduce_in_parallel(out, _Subtensor(0, n, order), depth, sweeps, table)
    return out


def embedded(core: Array, order: int, sweeps: Sweeps) -> Array:
    """The tensor, or columns, that `sweeps` would rotate into `core` followed by zeros."""
    n, width = len(sweeps.cosines), math.prod(core.shape[1:])
    out = np.zeros((count(n, order), *core.shape[1:]), dtype=np.result_type(core, sweeps.sines))
    out[: len(core)] = core
    for size in range(sweeps.stop + 1, n + 1):
        cosines, sines = sweeps.cosines[size - 1], sweeps.sines[size - 1]
        undo_sweep(out.ravel(), width, size, order, cosines, sines, binomials(n, order))
    return out


def _reduce_in_parallel(
    values: Array, whole: _Subtensor, depth: int, sweeps: Sweeps, table: Array
) -> None:
    """Share the sweeps of the large blocks among the threads, then hand out the small ones."""
    threads = thread_count()
    small = max(_PARALLEL_SIZE, whole.entries // (3 * threads))
    pending, tasks = [(whole, depth)], []
    while pending:
        block, left = pending.pop()
        lopsided = 8 * block.order < block.size  # one of its halves is nearly all of it
        if block.entries <= small or block.size <= sweeps.stop or lopsided:
            tasks.append((block, left))
            continue
        _sweep_in_parallel(values, block, sweeps, table, levels=threads.bit_length())
        remaining, dropped = block.halves()
        pending += [(remaining, left), (dropped, left - 1)] if left else [(remaining, left)]
    tasks.sort(key=lambda task: -task[0].entries * (task[1] + 1))
    parallel_map(lambda task: reduce_block(values, 1, *task[0], task[1], *sweeps, table), tasks)


def _sweep_in_parallel(
    values: Array, block: _Subtensor, sweeps: Sweeps, table: Array, levels: int
) -> None:
    """All rotations of a sweep but its last act on the two halves of a block separately."""
    cosines, sines = sweeps.cosines[block.size - 1], sweeps.sines[block.size - 1]
    first = max(0, block.size - 1 - len(cosines))
    tree = [[block]]
    for _ in range(min(levels, block.size - 1 - first)):
        tree.append([half for part in tree[-1] for half in part.halves() if half.entries > 1])

    def sweep(part: _Subtensor) -> None:
        sweep_block(values, *part, first, cosines, sines, table)

    parallel_map(sweep, sorted(tree.pop(), key=lambda part: -part.entries))
    for level in reversed(tree):
        runs = []
        for offset, size, order in level:
            x, y = offset + count(size - 2, order), offset + count(size - 1, order)
            rotation = cosines[size - 2 - first], sines[size - 2 - first]
            for span in spans(count(size - 2, order - 1), _PARALLEL_SIZE):
                runs.append((x + span.start, y + span.start, span.stop - span.start, *rotation))
        parallel_map(lambda run: _rotate_long_run(values, *run), runs)


@inlined
def rotate_run(values: Array, x: int, y: int, length: int, cosine: float, sine: Any) -> None:
    """Unsigned indices spare the test for negative ones, which lets the loop vectorize."""
    for step in range(length):
        i, j = np.uint64(x + step), np.uint64(y + step)
        values[i], values[j] = rotate(values[i], values[j], cosine, sine)


@inlined
def _sweep_vector(values: Array, start: int, rotations: int, cosines: Array, sines: Array) -> None:
    carried = values[np.uint64(start)]
    for step in range(rotations):
        cosine, sine = cosines[np.uint64(step)], sines[np.uint64(step)]
        following = values[np.uint64(start + step + 1)]
        values[np.uint64(start + step)], carried = rotate(carried, following, cosine, sine)
    values[np.uint64(start + rotations)] = carried


@compiled
def _rotate_long_run(values: Array, x: int, y: int, length: int, cosine: float, sine: Any) -> None:
    rotate_run(values, x, y, length, cosine, sine)


@inlined
def _sweep(
    values: Array,
    width: int,
    offset: int,
    size: int,
    order: int,
    first: int,
    cosines: Array,
    sines: Array,
    binomial: Array,
    stack: Array,
) -> None:
    """For t = first + 1, ..., size - 1: sweep the slice with last index t, then rotate (t-1, t).

    The recursion is unrolled: level k is at slice stack[1, k] of the tensor at stack[0, k].
    """
    if order < 1 or size < first + 2:
        return
    if order == 1 and width == 1:
        _sweep_vector(values, offset + first, size - 1 - first, cosines, sines)
        return
    k = order
    stack[0, k], stack[1, k], stack[1, k + 1] = offset, max(first + 1, k), size
    while True:
        t = stack[1, k]
        if t >= stack[1, k + 1]:
            k += 1
            if k > order:
                return
            t = stack[1, k]
        elif k == 2 and width == 1:
            # Most runs of a sweep are single entries of these vectors, so they get a plain loop.
            _sweep_vector(
                values, stack[0, k] + binomial[k, t] + first, t - 1 - first, cosines, sines
            )
        elif k > 1 and t > first + 1:
            stack[0, k - 1], stack[1, k - 1] = stack[0, k] + binomial[k, t], max(first + 1, k - 1)
            k -= 1
            continue
        x, y = (stack[0, k] + binomial[k, t - 1]) * width, (stack[0, k] + binomial[k, t]) * width
        length = binomial[k - 1, t - 1] * width
        rotate_run(values, x, y, length, cosines[t - 1 - first], sines[t - 1 - first])
        stack[1, k] = t + 1


@compiled
def sweep_block(
    values: Array,
    offset: int,
    size: int,
    order: int,
    first: int,
    cosines: Array,
    sines: Array,
    binomial: Array,
) -> None:
    stack = np.empty((2, order + 2), dtype=np.int64)
    _sweep(values, 1, offset, size, order, first, cosines, sines, binomial, stack)


@compiled
def reduce_block(
    values: Array,
    width: int,
    offset: int,
    size: int,
    order: int,
    depth: int,
    cosines: Array,
    sines: Array,
    stop: int,
    binomial: Array,
) -> None:
    """Run all sweeps on a block, turning to each dropped slice while it is still in the cache."""
    stack = np.empty((2, order + 2), dtype=np.int64)
    offsets, sizes = np.empty(order + 1, np.int64), np.empty(order + 1, np.int64)
    level, offsets[0], sizes[0] = 0, offset, size
    while level >= 0:
        m, k = sizes[level], order - level
        if m <= max(stop, k):
            level -= 1
            continue
        first = max(0, m - 1 - cosines.shape[1])
        row = m - 1
        _sweep(
            values, width, offsets[level], m, k, first, cosines[row], sines[row], binomial, stack
        )
        sizes[level] = m - 1
        if level < depth and k > 1:
            offsets[level + 1], sizes[level + 1] = offsets[level] + binomial[k, m - 1], m - 1
            level += 1


@compiled
def undo_sweep(
    values: Array, width: int, size: int, order: int, cosines: Array, sines: Array, binomial: Array
) -> None:
    """The inverse of `_sweep` on the leading block: the same walk, backwards."""
    first = max(0, size - 1 - len(cosines))
    offsets, lasts = np.zeros(order + 1, dtype=np.int64), np.full(order + 1, size - 1)
    k = order
    while 1 <= k <= order:
        t = lasts[k]
        if t < max(first + 1, k):
            k += 1
            continue
        if k == 1 and width == 1:  # single entries, as in `_sweep`
            carried = values[np.uint64(offsets[1] + t)]
            for p in range(t - 1, first - 1, -1):
                at, step = np.uint64(offsets[1] + p), np.uint64(p - first)
                carried, upper = rotate(values[at], carried, cosines[step], -sines[step])
                values[np.uint64(offsets[1] + p + 1)] = upper
            values[np.uint64(offsets[1] + first)], k = carried, 2
            continue
        x, y = offsets[k] + binomial[k, t - 1], offsets[k] + binomial[k, t]
        cosine, sine = cosines[t - 1 - first], sines[t - 1 - first]
        rotate_run(values, x * width, y * width, binomial[k - 1, t - 1] * width, cosine, -sine)
        lasts[k] = t - 1
        if k > 1:
            k -= 1
            offsets[k], lasts[k] = y, t - 1
