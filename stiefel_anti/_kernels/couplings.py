"""Expectation values of a sparse matrix between alpha and beta strings.

Both come from taking one electron out and collecting what then coincides. That makes many times
more strings than there were, so it is done in buckets, by a hash that coinciding strings share.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from stiefel_anti._kernels import strings as bits
from stiefel_anti._kernels.compiler import compiled
from stiefel_anti._kernels.strings import ONE, frozen, lowest, popcount
from stiefel_anti._kernels.threads import parallel_map
from stiefel_anti._support.typing import Array

_BUCKET = 2**18
_MOST_BUCKETS = 256
# Long sums are cut into pieces of this many terms, which are then added without loss.
PIECE = 64


def row_densities(spins: Sequence[tuple[Any, Array]], norb: int) -> list[Array]:
    """The density matrices, not normalized, for pairs of compressed rows and their strings."""
    tasks = [_density_tasks(matrix, strings, norb) for matrix, strings in spins]
    halves = iter(parallel_map(lambda task: task(), [task for own in tasks for task in own]))
    # NumPy sums pairwise along the last axis.
    sums = [np.stack([next(halves) for _ in own], axis=-1).sum(axis=-1) for own in tasks]
    return [half + half.conj().T for half in sums]


def _density_tasks(matrix: Any, strings: Array, norb: int) -> list[Callable[[], Array]]:
    # Longest rows first, so that an inner product of two costs the shorter length.
    order = np.argsort(-np.diff(matrix.indptr), kind="stable")
    strings = strings[order]
    size = len(strings) * bits.electrons_in(strings)
    of_orbitals = _orbital_hashes(norb, size)
    hashes = _hashes(strings, of_orbitals)
    buckets = np.arange(_bucket_count(size), dtype=np.uint8)
    with_hash = bits.packed(of_orbitals == buckets[:, None])
    arrays = _unsigned(matrix.indptr), _unsigned(matrix.indices), frozen(matrix.data)

    def density(bucket: Any) -> Array:
        allowed = strings & with_hash.take(hashes ^ bucket, axis=0)
        rows, orbitals, signs, labels = _removals(strings, allowed, strings)
        half, lost = np.zeros((2, norb, norb), dtype=matrix.dtype)
        if len(rows):
            groups = scipy.sparse.csr_array((signs, (labels, np.arange(len(rows), dtype=np.int32))))
            members = order[rows[groups.indices]], orbitals[groups.indices], groups.data
            spread = np.zeros(matrix.shape[1], dtype=matrix.dtype)
            _add_inner_products(half, lost, spread, *arrays, _unsigned(groups.indptr), *members)
        return np.asarray(half + lost)

    return [functools.partial(density, bucket) for bucket in buckets]


def raised_square(matrix: Any, alpha: Array, beta: Array, norb: int) -> float:
    """The squared norm of S+ applied to the state. It leaves the open shells where they are."""
    of_orbitals = _orbital_hashes(norb, 2 * matrix.nnz)
    hashes = np.repeat(_hashes(alpha, of_orbitals), np.diff(matrix.indptr))
    hashes ^= _hashes(beta, of_orbitals)[matrix.indices]

    def square(bucket: int) -> float:
        entries = np.flatnonzero(hashes == bucket)
        down = beta.take(matrix.indices[entries], axis=0)
        shells = down ^ alpha.take(np.searchsorted(matrix.indptr, entries, "right") - 1, axis=0)
        # Of the electrons that the operators pass, only those of open shells change the sign.
        rows, _, signs, labels = _removals(np.hstack([down, shells]), down & shells, shells)
        values = signs * matrix.data[entries[rows]]
        parts = (values.real, values.imag) if np.iscomplexobj(values) else (values,)
        return sum(float(np.sum(np.bincount(labels, part) ** 2)) for part in parts)

    return sum(parallel_map(square, range(_bucket_count(2 * matrix.nnz))))


def _bucket_count(size: int) -> int:
    return min(1 << (size // _BUCKET).bit_length(), _MOST_BUCKETS)


def _orbital_hashes(norb: int, size: int) -> Array:
    return np.random.default_rng(0).integers(_bucket_count(size), size=norb, dtype=np.uint8)


def _hashes(strings: Array, of_orbitals: Array) -> Array:
    """The exclusive or of the occupied orbitals' hashes."""
    hashes = np.zeros(len(strings), dtype=np.uint8)
    for place in range(int(of_orbitals.max()).bit_length()):
        mask = bits.packed(of_orbitals[None] >> place & 1)[0]
        hashes |= (bits.shared_counts(strings, mask).astype(np.uint8) & 1) << place
    return hashes


def _unsigned(indices: Array) -> Array:
    """Spare the kernel its test for negative indices."""
    return frozen(indices.view(indices.dtype.str.replace("i", "u")))


def _removals(strings: Array, allowed: Array, passed: Array) -> tuple[Array, Array, Array, Array]:
    """Take each of the `allowed` electrons out of its string.

    Returns the string, the orbital, the sign of passing the lower electrons of `passed`, and a
    number that equal remainders share.
    """
    count = int(bits.shared_counts(allowed, bits.filled(64 * allowed.shape[1])).sum())
    rows, orbitals = np.empty((2, count), dtype=np.uint32)
    signs, rest = np.empty(count), np.empty((count, strings.shape[1]), dtype=np.uint64)
    _remove(strings, allowed, passed, rows, orbitals, signs, rest)
    return rows, orbitals, signs, bits.numbered(rest, count)[1]


@compiled
def _remove(
    strings: Array,
    allowed: Array,
    passed: Array,
    rows: Array,
    orbitals: Array,
    signs: Array,
    rest: Array,
) -> None:
    count = 0
    for row in range(len(strings)):
        in_lower_words = 0
        for word in range(allowed.shape[1]):
            left = allowed[row, word]
            while left:
                below = ~left & (left - ONE)
                rows[count], orbitals[count] = row, 64 * word + lowest(left)
                signs[count] = 1 - 2 * ((in_lower_words + popcount(passed[row, word] & below)) & 1)
                for other in range(strings.shape[1]):
                    rest[count, other] = strings[row, other]
                rest[count, word] ^= below + ONE
                count, left = count + 1, left & (left - ONE)
            in_lower_words += popcount(passed[row, word])


@compiled
def _add_inner_products(
    half: Array,
    lost: Array,
    spread: Array,
    starts: Array,
    columns: Array,
    values: Array,
    groups: Array,
    rows: Array,
    orbitals: Array,
    signs: Array,
) -> None:
    """For each pair of rows within a group, add their inner product to one side of `half`.

    `lost` collects what those additions round away, by Knuth's two-sum.
    """
    for group in range(len(groups) - 1):
        for first in range(groups[group], groups[group + 1]):
            begin, end = starts[rows[first]], starts[rows[first] + 1]
            for entry in range(begin, end):
                spread[columns[entry]] = values[entry]
            weight = signs[first] / 2
            for second in range(first, groups[group + 1]):
                p, q = orbitals[first], orbitals[second]
                piece, stop = np.uint64(starts[rows[second]]), np.uint64(starts[rows[second] + 1])
                while piece < stop:
                    total, following = 0 * values[0], min(piece + np.uint64(PIECE), stop)
                    for entry in range(piece, following):
                        total += spread[columns[entry]] * values[entry].conjugate()
                    term, old = weight * signs[second] * total, half[p, q]
                    half[p, q] = new = old + term
                    lost[p, q] += (old - (new - (new - old))) + (term - (new - old))
                    piece = following
                weight = signs[first]
            for entry in range(begin, end):
                spread[columns[entry]] = 0
