"""Between packed storage and matrices or dense arrays."""

import numpy as np

from stiefel_anti._kernels.colex import binomials, count, index_sets, last_index, positions
from stiefel_anti._kernels.compiler import compiled
from stiefel_anti._kernels.threads import parallel_map, spans
from stiefel_anti._support.typing import Array

# Numbers in a block of an unfolding: small enough for the cache, large enough for BLAS.
BLOCK = 1 << 16
# Below this many numbers, handing work to a thread costs more than it saves.
_PARALLEL_SIZE = 1 << 19
_MOST_GROUPS = 32


def unfold(
    values: Array, n: int, order: int, rows: slice = slice(None), scale: float = 1.0
) -> Array:
    """The rows `rows` of scale * A[J, i], with the trailing axes of `values` after J and i."""
    start, stop, _ = rows.indices(count(n, order - 1))
    out = np.empty((stop - start, n, *values.shape[1:]), dtype=values.dtype)
    if out.size:
        flat = values.ravel()
        flat.flags.writeable = False  # one compiled version serves all callers
        width = out.size // ((stop - start) * n)
        table = binomials(n, order)

        def fill(span: slice) -> None:
            first, last = start + span.start, start + span.stop
            unfold_rows(flat, n, order, width, first, last, scale, table, out[span].ravel())

        parallel_map(fill, spans(len(out), _PARALLEL_SIZE // (n * width)))
    return out


def row_blocks(n: int, order: int, width: int = 1) -> list[slice]:
    """Cut the rows of an unfolding, which can be many times the packed size, into blocks."""
    return spans(count(n, order - 1), max(BLOCK // max(1, n * width), 1 if width > 1 else n))


def block_groups(n: int, order: int, width: int = 1) -> list[list[slice]]:
    """The `row_blocks` in portions for threads. The portions are fixed, and so is rounding."""
    blocks = row_blocks(n, order, width)
    size = max(_PARALLEL_SIZE // BLOCK, -(-len(blocks) // _MOST_GROUPS))
    return [blocks[span] for span in spans(len(blocks), size)]


def contract(tensors: Array, n: int, order: int, columns: Array) -> Array:
    """B[J, (j, k)] = sum over i of A[J, i] conj(columns[i, j]), for column k of `tensors` as A."""
    width, adjoint = tensors.shape[1], columns.conj().T
    out = np.empty((count(n, order - 1), len(adjoint), width), tensors.dtype)

    def fill(group: list[slice]) -> None:
        for rows in group:
            np.matmul(adjoint, unfold(tensors, n, order, rows), out=out[rows])

    parallel_map(fill, block_groups(n, order, width))
    return out.reshape(len(out), -1)


def matricize(values: Array, n: int, order: int, modes: int) -> Array:
    """The matrix A[I, J] over sets I of `modes` indices and sets J of the others."""
    if 2 * modes < order:  # the way there would lead through far larger unfoldings
        transposed = matricize(values, n, order, order - modes)
        return -transposed.T if modes * (order - modes) % 2 else transposed.T
    matrix = values[:, None]
    for k in range(order - modes):
        rest, last = last_index(n, k + 1)
        # The new index comes out in front of the k earlier ones and belongs behind them.
        matrix = unfold(matrix, n, order - k, scale=(-1.0) ** k)[:, last, rest]
    return matrix


def to_dense(values: Array, n: int, order: int) -> Array:
    """The array with all n^order entries."""
    for k in range(order, 0, -1):
        values = unfold(values, n, k)
    return values.reshape((n,) * order)


def skew_matrices(packed: Array, n: int, scale: float) -> Array:
    """The scaled full matrices of the tensors of order 2 in the rows of `packed`."""
    out = np.empty((len(packed), n, n), dtype=packed.dtype)
    packed = np.ascontiguousarray(packed).view()
    packed.flags.writeable = False
    _fill_skew(packed, float(scale), out)
    return out


def antisymmetric_part(dense: Array) -> Array:
    """The packed projection of a dense array, one mode at a time instead of d! permutations."""
    n, order = len(dense), dense.ndim
    if n < order:
        return np.zeros(0, dtype=dense.dtype)
    partial = dense.reshape(n, -1)
    for k in range(2, order + 1):
        source = partial.reshape(len(partial), n, -1)
        partial = np.zeros((count(n, k), source.shape[2]), dtype=dense.dtype)
        for span in spans(len(partial), BLOCK // source.shape[2]):
            sets = index_sets(n, k, span)
            for slot in range(k):
                others = positions(np.delete(sets, slot, axis=1), n)
                partial[span] += source[others, sets[:, slot]] / (k * (-1) ** (k - 1 - slot))
    return partial.ravel()


@compiled
def _fill_skew(packed: Array, scale: float, out: Array) -> None:
    for k in range(len(packed)):
        for q in range(out.shape[1]):
            out[k, q, q] = 0
            for p in range(q):
                entry = scale * packed[k, np.uint64(q * (q - 1) // 2 + p)]
                out[k, p, q], out[k, q, p] = entry, -entry


@compiled
def unfold_rows(
    values: Array,
    n: int,
    order: int,
    width: int,
    start: int,
    stop: int,
    scale: float,
    binomial: Array,
    out: Array,
) -> None:
    size = order - 1
    members = np.empty(order, np.int64)  # the set J, then n as a sentinel
    members[size], rest = n, start
    for k in range(size, 0, -1):
        index = members[k] - 1
        while binomial[k, index] > rest:
            index -= 1
        members[k - 1] = index
        rest -= binomial[k, index]

    for row in range(stop - start):
        # Walk i through the gaps between the members; passing one moves it down a slot.
        base = 0
        for k in range(size):
            base += binomial[k + 2, members[k]]
        factor = -scale if size % 2 else scale
        low = 0
        for gap in range(order):
            high = members[gap]
            if width == 1:
                for i in range(low, high):
                    source = base + binomial[gap + 1, np.uint64(i)]
                    out[np.uint64(row * n + i)] = factor * values[np.uint64(source)]
            else:
                for i in range(low, high):
                    source, target = (base + binomial[gap + 1, i]) * width, (row * n + i) * width
                    for w in range(width):
                        out[np.uint64(target + w)] = factor * values[np.uint64(source + w)]
            if gap < size:
                for w in range(width):
                    out[np.uint64((row * n + high) * width + w)] = 0
                base += binomial[gap + 1, high] - binomial[gap + 2, high]
                factor = -factor
                low = high + 1

        for k in range(size):  # the next set in colex order
            if members[k] + 1 < members[k + 1]:
                members[k] += 1
                break
            members[k] = k
