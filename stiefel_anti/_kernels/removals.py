"""Apply an operator on one or two particles to a matrix of strings, and its density matrix.

The particles that the operator acts on are taken out of the row strings, the column strings, or
one out of each. That leaves a matrix of their orbitals by the remaining strings, on which the
operator is one matrix product. For one remaining row string at a time, that product fits the cache
and leaves out the orbitals which that string has filled.
"""

import functools
from typing import NamedTuple

import numpy as np

from stiefel_anti._kernels import colex
from stiefel_anti._kernels.compiler import compiled, internal
from stiefel_anti._kernels.spectrum import norm
from stiefel_anti._kernels.threads import parallel_map, spans
from stiefel_anti._support.typing import Array

# Numbers in the block that is multiplied at a time.
_BLOCK = 1 << 15
# From this many numbers on, rows that need no regrouping go to BLAS as they are.
_LONG_ROWS = 1 << 14
# A portion for a thread has at least this many multiplications.
_PORTION_WORK = 5e6
# Each portion sums into an array of its own.
_MOST_PORTIONS = 4
# With this norm, products in single precision neither overflow nor become subnormal and slow.
_SINGLE_NORM = 1e15


class Removal(NamedTuple):
    """The ways to complete each remaining string. All three have the shape (remaining, ways)."""

    labels: Array  # the orbital that is put back, or the colex position of the pair
    places: Array  # the position of the whole string
    signs: Array

    def first(self, count: int) -> "Removal":
        """Those of the first remaining strings."""
        return Removal(*(part[:count] for part in self))

    def beside(self, others: int) -> "Removal":
        """The same with one more particle of another kind, which has `others` orbitals."""
        extra, shape = np.arange(others), (len(self.signs), -1)
        labels = (self.labels[:, :, None] * others + extra).reshape(shape)
        places = (self.places[:, :, None] * others + extra).reshape(shape)
        return _compact(labels, places, self.signs.repeat(others, axis=1))


# What is taken out of the row strings, and what out of the column strings.
Removals = tuple[Removal, Removal]


@functools.lru_cache(maxsize=32)
def removal(n: int, particles: int, removed: int) -> Removal:
    """The table for taking 0, 1 or 2 particles out of the strings in n orbitals."""
    if removed == 0:
        places = np.arange(colex.count(n, particles))[:, None]
        return _compact(np.zeros_like(places), places, np.ones_like(places))
    if removed == 1:
        return single_removal(n, particles)
    lower, upper = removal(n, particles - 1, 1), removal(n, particles, 1)
    later, earlier = np.tril_indices(lower.labels.shape[1], -1)
    between, high = lower.places[:, earlier], lower.labels[:, later]
    return _compact(
        high * (high - 1) // 2 + lower.labels[:, earlier],
        upper.places[between, later - 1],
        lower.signs[:, earlier] * upper.signs[between, later - 1],
    )


def occupancy(n: int, particles: int) -> Array:
    """Which orbitals each string fills, shape (strings, n)."""
    sets = colex.index_sets(n, particles)
    filled = np.zeros((len(sets), n), dtype=bool)
    np.put_along_axis(filled, sets, True, axis=1)
    return filled


def single_removal(n: int, particles: int) -> Removal:
    """The table for one particle, which is not kept for later."""
    sets, table = colex.index_sets(n, particles - 1), colex.binomials(n, particles)
    free = np.nonzero(~occupancy(n, particles - 1))[1].reshape(len(sets), -1)
    below = free - np.arange(free.shape[1])
    places = table[below + 1, free]
    for slot, member in enumerate(sets.T):  # the members above the new one move up a slot
        stays, moves = table[slot + 1, member], table[slot + 2, member]
        places += np.where(slot < below, stays[:, None], moves[:, None])
    return _compact(free, places, 1 - 2 * (below % 2))


def _compact(labels: Array, places: Array, signs: Array) -> Removal:
    return Removal(
        np.ascontiguousarray(labels, np.int32),
        np.ascontiguousarray(places, np.int32),
        np.ascontiguousarray(signs, np.int8),
    )


def applied(
    operator: Array,
    strings: Array,
    source: Removals,
    target: Removals,
    shape: tuple[int, int],
    rough: bool = False,
) -> Array:
    """Take particles out as in `source`, apply the operator, and put them back as in `target`.

    The operator's axes are the source's column and row labels, then the target's. A `rough`
    product is in single precision.
    """
    operator, strings, unit = _factors(operator, strings, rough)

    def portion(bounds: tuple[int, int, int, int]) -> Array:
        out = np.zeros(shape, strings.dtype)
        if operator.shape[0] == operator.shape[2] == 1 and _is_long(source):
            _apply_to_rows(operator[0, :, 0], strings, source[0], target[0], *bounds[:2], out)
        else:
            _apply(operator, strings, *source, *target, *bounds, out)
        return out

    return _total(parallel_map(portion, _portions(source, len(operator))), unit)


def density(
    bra: Array, ket: Array, source: Removals, labels: tuple[int, int], rough: bool = False
) -> Array:
    """The array whose sum with an operator's entries is <bra| operator |ket>.

    `labels` are the numbers of column and of row labels.
    """
    bra, ket, unit = _factors(bra.conj(), ket, rough)

    def portion(bounds: tuple[int, int, int, int]) -> Array:
        out = np.zeros(2 * labels, ket.dtype)
        if labels[0] == 1 and _is_long(source):
            _add_density_of_rows(bra, ket, source[0], *bounds[:2], out[0, :, 0])
        else:
            _add_density(bra, ket, *source, *bounds, out)
        return out

    return _total(parallel_map(portion, _portions(source, labels[0])), unit)


def _is_long(source: Removals) -> bool:
    """Whether whole rows stay together, and are worth a step of the interpreter each."""
    (rows, ways), (columns, column_ways) = (table.signs.shape for table in source)
    return bool(column_ways == 1 and rows >= _MOST_PORTIONS and ways * columns >= _LONG_ROWS)


def _apply_to_rows(
    operator: Array,
    strings: Array,
    rows: Removal,
    new_rows: Removal,
    first: int,
    last: int,
    out: Array,
) -> None:
    for row in range(first, last):
        signs = new_rows.signs[row][:, None] * rows.signs[row]
        matrix = signs * operator[rows.labels[row]][:, new_rows.labels[row]].T
        _add_rows(matrix @ strings.take(rows.places[row], axis=0), new_rows.places[row], out)


def _add_density_of_rows(
    bra: Array, ket: Array, rows: Removal, first: int, last: int, out: Array
) -> None:
    for labels, places, signs in zip(*(part[first:last] for part in rows), strict=True):
        product = ket.take(places, axis=0) @ bra.take(places, axis=0).T
        out[labels[:, None], labels] += signs[:, None] * signs * product


@compiled
def _add_rows(lines: Array, places: Array, out: Array) -> None:
    for k, place in enumerate(places):
        for column in range(out.shape[1]):
            out[place, column] += lines[k, column]


def _factors(first: Array, second: Array, rough: bool) -> tuple[Array, Array, float]:
    """Both as the kernels take them, and the unit in which their product then comes."""
    dtype = np.result_type(first, second)
    if not rough:
        return _writable(first, dtype), _writable(second, dtype), 1.0
    single = np.complex64 if dtype.kind == "c" else np.float32
    units = [(norm(each) or 1) / _SINGLE_NORM for each in (first, second)]
    first = np.divide(first, units[0], out=np.empty(first.shape, single))
    second = np.divide(second, units[1], out=np.empty(second.shape, single))
    return first, second, units[0] * units[1]


def _writable(array: Array, dtype: np.dtype[np.generic]) -> Array:
    """numba would compile once more for a read-only array."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()


def _total(parts: list[Array], unit: float) -> Array:
    for part in parts[1:]:
        parts[0] += part
    total = parts[0].astype(np.promote_types(parts[0].dtype, float), copy=False)
    return total if unit == 1 else np.multiply(total, unit, out=total)


def _portions(source: Removals, column_labels: int) -> list[tuple[int, int, int, int]]:
    """Ranges of remaining rows and columns. They depend on the sizes alone, as rounding does."""
    (rows, ways), columns = source[0].signs.shape, len(source[1].signs)
    work = rows * columns * (ways * column_labels) ** 2
    if work < 2 * _PORTION_WORK:
        return [(0, rows, 0, columns)]
    count = _MOST_PORTIONS if work >= 100 * _PORTION_WORK else 2
    if rows >= count:
        return [(span.start, span.stop, 0, columns) for span in spans(rows, -(-rows // count))]
    return [(0, rows, span.start, span.stop) for span in spans(columns, -(-columns // count))]


@compiled
def _apply(
    operator: Array,
    strings: Array,
    rows: Removal,
    columns: Removal,
    new_rows: Removal,
    new_columns: Removal,
    first_row: int,
    last_row: int,
    first_column: int,
    last_column: int,
    out: Array,
) -> None:
    labels, new_labels = operator.shape[0], operator.shape[2]
    ways, new_ways = rows.signs.shape[1], new_rows.signs.shape[1]
    step = _block_length(labels * ways, last_column - first_column)
    taken = np.empty((strings.shape[1], ways), out.dtype)
    sums = np.zeros((out.shape[1], new_ways), out.dtype)
    matrix = np.empty((labels * ways, new_labels * new_ways), out.dtype)
    block = np.empty((step, labels * ways), out.dtype)
    image = np.empty((step, new_labels * new_ways), out.dtype)
    for row in range(first_row, last_row):
        for j in range(labels):
            for i in range(ways):
                line, entries = matrix[j * ways + i], operator[j, rows.labels[row, i]]
                for k in range(new_labels):
                    for m in range(new_ways):
                        label = np.uint32(new_rows.labels[row, m])
                        line[np.uint64(k * new_ways + m)] = entries[k, label]
        _take_rows(strings, rows, row, taken)
        for start in range(first_column, last_column, step):
            length = min(step, last_column - start)
            _take_columns(taken, columns, start, block[:length])
            np.dot(block[:length], matrix, image[:length])
            _put_columns(image[:length], new_columns, start, sums)
        for m in range(new_ways):
            line, sign = out[new_rows.places[row, m]], new_rows.signs[row, m]
            for column in range(len(sums)):
                line[column] += sign * sums[column, m]
                sums[column, m] = 0


@compiled
def _add_density(
    bra: Array,
    ket: Array,
    rows: Removal,
    columns: Removal,
    first_row: int,
    last_row: int,
    first_column: int,
    last_column: int,
    out: Array,
) -> None:
    labels, ways = out.shape[0], rows.signs.shape[1]
    # Long blocks, because each one's product is added up entry by entry.
    step = _block_length(labels * ways // 8, last_column - first_column)
    taken = np.empty((2, ket.shape[1], ways), out.dtype)
    blocks = np.empty((2, step, labels * ways), out.dtype)
    product = np.empty((labels * ways, labels * ways), out.dtype)
    for row in range(first_row, last_row):
        _take_rows(ket, rows, row, taken[0])
        _take_rows(bra, rows, row, taken[1])
        for start in range(first_column, last_column, step):
            length = min(step, last_column - start)
            _take_columns(taken[0], columns, start, blocks[0][:length])
            _take_columns(taken[1], columns, start, blocks[1][:length])
            np.dot(blocks[0][:length].T, blocks[1][:length], product)
            for j in range(labels):
                for i in range(ways):
                    line, entries = product[j * ways + i], out[j, rows.labels[row, i]]
                    for k in range(labels):
                        for m in range(ways):
                            label = np.uint32(rows.labels[row, m])
                            entries[k, label] += line[np.uint64(k * ways + m)]


@internal
def _block_length(width: int, columns: int) -> int:
    """About `_BLOCK` numbers, but enough rows for BLAS, in blocks of even length."""
    blocks = max(1, columns // max(_BLOCK // (width + 1), 256))
    return -(-columns // blocks)


@internal
def _take_rows(strings: Array, rows: Removal, row: int, taken: Array) -> None:
    for i in range(taken.shape[1]):
        line, sign = strings[rows.places[row, i]], rows.signs[row, i]
        for column in range(len(line)):
            taken[column, i] = sign * line[column]


@internal
def _take_columns(taken: Array, columns: Removal, start: int, block: Array) -> None:
    ways = np.uint64(taken.shape[1])
    for k in range(len(block)):
        for entry in range(block.shape[1]):
            block[k, entry] = 0
        for way in range(columns.signs.shape[1]):
            place, sign = np.uint32(columns.places[start + k, way]), columns.signs[start + k, way]
            offset = np.uint32(columns.labels[start + k, way]) * ways
            for i in range(ways):
                block[k, offset + i] = sign * taken[place, i]


@internal
def _put_columns(image: Array, columns: Removal, start: int, sums: Array) -> None:
    ways = np.uint64(sums.shape[1])
    for k in range(len(image)):
        for way in range(columns.signs.shape[1]):
            place, sign = np.uint32(columns.places[start + k, way]), columns.signs[start + k, way]
            offset = np.uint32(columns.labels[start + k, way]) * ways
            for i in range(ways):
                sums[place, i] += sign * image[k, offset + i]
