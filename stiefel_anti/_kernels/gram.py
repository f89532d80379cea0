"""The Gram matrix of a packed tensor's unfolding, a panel at a time.

A panel is a piece of the transposed unfolding, P[i, J] = A[J, i], small enough for the cache. It is
mostly copied with vector instructions, from the runs that `contraction` describes.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from stiefel_anti._kernels.colex import advance_set, binomials, count, portions, start_set
from stiefel_anti._kernels.compiler import compiled, scaled
from stiefel_anti._kernels.contraction import find_runs
from stiefel_anti._kernels.threads import parallel_map
from stiefel_anti._kernels.unfolding import BLOCK
from stiefel_anti._kernels.vectors import keep_small, lanes, load, prefetch, store, times
from stiefel_anti._support.typing import Array

# Multiplications that are worth a thread. The portions are fixed, and so is rounding.
_PORTION, _MOST_PORTIONS = 1 << 21, 16


def gram(values: Array, n: int, order: int, scale: float) -> Array:
    """G[i, j] = scale^2 * sum over J of A[J, i] conj(A[J, j]), for n >= order >= 2."""
    table, rows, values = binomials(n, order), count(n, order - 1), values.view()
    values.flags.writeable = False  # one compiled version serves all callers
    width, zero = panel_width(n, rows), np.zeros((n, n), values.dtype)

    def products(lasts: tuple[int, int]) -> Iterator[Array]:
        rest, panel = np.zeros(order - 1, np.int64), np.empty((n, width), values.dtype)
        resume = False
        while filled := _fill_panel(values, scale, *lasts, resume, rest, table, panel):
            yield _times_adjoint(panel[:, :filled])
            resume = True

    number = min(n * n * rows // _PORTION, _MOST_PORTIONS) if order > 2 else 1
    parts = portions(n, order - 1, number)
    return sum_in_pairs(parallel_map(lambda x: sum_in_pairs(products(x), zero), parts), zero)


def panel_width(n: int, rows: int) -> int:
    return min(max(n, BLOCK // n) | 8, rows + n)  # not a power of two, which the cache dislikes


def sum_in_pairs(terms: Iterable[Array], zero: Array) -> Array:
    """Add sums of equally many terms, so that a large term does not swallow many small ones."""
    sums: list[tuple[Array, int]] = []
    for term in terms:
        total, number = term, 1
        while sums and sums[-1][1] == number:
            total, number = sums.pop()[0] + total, 2 * number
        sums.append((total, number))
    return sum((total for total, _ in reversed(sums)), zero)


def _times_adjoint(matrix: Array) -> Array:
    """NumPy halves the work for a real matrix only."""
    if matrix.dtype.kind != "c":
        return np.asarray(matrix @ matrix.T)
    n, parts = len(matrix), np.concatenate([matrix.real, matrix.imag])
    blocks = parts @ parts.T
    return np.asarray(blocks[:n, :n] + blocks[n:, n:] + 1j * (blocks[n:, :n] - blocks[:n, n:]))


@compiled
def _fill_panel(
    values: Array,
    scale: float,
    first: int,
    stop: int,
    resume: bool,
    rest: Array,
    binomial: Array,
    panel: Array,
) -> int:
    """Fill in the next sets J with a last index from `first` to `stop`, and return how many."""
    keep_small()
    (n, width), size, filled = panel.shape, len(rest) - 1, 0
    if not resume:
        start_set(rest, n, first)
    runs, signs = np.empty(n, np.int64), np.empty(n, np.int64)
    while rest[size] and filled + rest[0] <= width and (size == 0 or rest[size - 1] < stop):
        length = rest[0]
        if length:
            find_runs(rest, binomial, runs, signs)
            for i in range(n):
                factor, run, ahead = scale * signs[i], runs[i], runs[min(i + 6, n - 1)]
                stored = min(i, length) if signs[i] else 0
                for p in range(0, min(i + 1, length), lanes(panel)):
                    prefetch(values, ahead + p)
                    entries = times(factor, load(values, run + p, stored - p))
                    store(panel, i * width + filled + p, length - p, entries)
            swapped = -scale * signs[0]
            for p in range(length):
                run, column = runs[p], np.uint64(filled + p)
                for i in range(p):
                    panel[np.uint64(i), column] = scaled(swapped, values[np.uint64(run + i)])
        filled += length
        advance_set(rest)
    return filled
