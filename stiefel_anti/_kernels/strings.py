"""Occupation strings as bits: one row of 64-bit words per string, the low word first.

Bit p says whether orbital p is occupied. Strings sorted as integers are in colex order.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload

from stiefel_anti._kernels import colex
from stiefel_anti._kernels.compiler import compiled, inlined
from stiefel_anti._support.typing import Array

ONE, _HALF = np.uint64(1), np.uint64(32)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def word_count(norb: int) -> int:
    return -(-norb // 64)


def packed(occupied: Array) -> Array:
    """The strings of a table of shape (strings, norb) that is true where an orbital is occupied."""
    octets = np.zeros((len(occupied), 8 * word_count(occupied.shape[1])), dtype=np.uint8)
    octets[:, : -(-occupied.shape[1] // 8)] = np.packbits(occupied, axis=1, bitorder="little")
    return octets.view("<u8").astype(np.uint64, copy=False)


def unpacked(strings: Array, norb: int) -> Array:
    """The inverse of `packed`."""
    octets = np.ascontiguousarray(strings, dtype="<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=norb, bitorder="little").view(bool)


def from_sets(sets: Array, norb: int) -> Array:
    """The strings whose occupied orbitals are the rows of `sets`."""
    return np.asarray(np.bitwise_or.reduce(packed(np.eye(norb, dtype=bool))[sets], axis=1))


def every_string(norb: int, electrons: int) -> Array:
    """All strings, in increasing order."""
    return from_sets(colex.index_sets(norb, electrons), norb)


def to_sets(strings: Array, norb: int) -> Array:
    """The occupied orbitals, increasing, of strings that all have the same number of them."""
    return unpacked(strings, norb).nonzero()[1].reshape(len(strings), -1)


def filled(norb: int) -> Array:
    """The string with every orbital occupied."""
    return np.asarray(packed(np.ones((1, norb), dtype=bool))[0])


def frozen(array: Array) -> Array:
    """A contiguous read-only view, so that numba compiles a kernel for one kind of array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def numbered(strings: Array, expected: int) -> tuple[Array, Array]:
    """The different strings as they first appear, and the place of each given one among them."""
    labels = np.empty(len(strings), dtype=np.int32)
    found = np.empty((expected, strings.shape[1]), dtype=np.uint64)
    with np.errstate(over="ignore"):  # the hash wraps around, of which uncompiled code would warn
        count = _label(frozen(strings), np.zeros(2 * expected, dtype=np.int32), found, labels)
    if count < 0:
        return numbered(strings, min(len(strings), 8 * expected))
    return found[:count], labels


def distinct(strings: Array) -> tuple[Array, Array]:
    """The different strings in increasing order, and the place of each given one among them."""
    found, labels = numbered(strings, min(len(strings), max(len(strings) // 8, 4096)))
    order = np.lexsort(found.T)
    places = np.empty(len(order), dtype=np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)
    return found[order], places[labels]


def hashed(strings: Array, count: int) -> Array:
    """A number below `count` for each string, the same on every machine."""
    mixed = np.zeros(len(strings), dtype=np.uint64)
    for word in strings.T:
        mixed = (mixed ^ word) * _GOLDEN
        mixed = (mixed ^ (mixed >> _HALF)) * _GOLDEN
    return (mixed >> _HALF) * np.uint64(count) >> _HALF


def popcount(word: Any) -> Any:
    """The number of bits that are set."""
    return int(word).bit_count()


@intrinsic  # type: ignore[untyped-decorator]
def _ctpop(context: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _, builder, __, words: builder.ctpop(words[0])


@overload(popcount, strict=False)  # type: ignore[untyped-decorator]
def _compiled_popcount(word: Any) -> Any:
    return lambda word: _ctpop(word)


@inlined
def lowest(word: Any) -> Any:
    """The place of the lowest bit that is set."""
    return popcount(~word & (word - ONE))


def shared_counts(strings: Array, mask: Array) -> Array:
    """How many electrons each string has in the orbitals of `mask`."""
    counts = np.zeros(len(strings), dtype=np.uint16)
    _count(frozen(strings), mask, counts)
    return counts


def electrons_in(strings: Array) -> int:
    """The number of electrons in the first string."""
    return sum(int(word).bit_count() for word in strings[0])


@compiled
def _count(strings: Array, mask: Array, counts: Array) -> None:
    for index in range(len(strings)):
        for word in range(len(mask)):
            counts[index] += popcount(strings[index, word] & mask[word])


def interleaving_is_odd(alpha: Array, beta: Array) -> Array:
    """Whether sorting each determinant's operators as 0a 0b 1a 1b ... changes its sign."""
    odd = np.zeros(len(alpha), dtype=np.uint64)
    in_lower_words = np.zeros_like(odd)
    for word in range(alpha.shape[1]):
        running = _running_parity(beta[:, word])
        below = (running << ONE) ^ -in_lower_words
        odd ^= _running_parity(below & alpha[:, word]) >> np.uint64(63)
        in_lower_words ^= running >> np.uint64(63)
    return odd.astype(bool)


def _running_parity(words: Array) -> Array:
    """Bit p of the result is the parity of the bits up to p."""
    for shift in (1, 2, 4, 8, 16, 32):
        words = words ^ (words << np.uint64(shift))
    return words


@compiled
def _label(strings: Array, table: Array, found: Array, labels: Array) -> int:
    """Fill a hash table and return the number of different strings, or -1 if there are too many."""
    words, count = strings.shape[1], 0
    for index in range(len(strings)):
        mixed = np.uint64(0)
        for word in range(words):
            mixed = (mixed ^ strings[index, word]) * _GOLDEN
            mixed = (mixed ^ (mixed >> _HALF)) * _GOLDEN
        slot = np.int64((mixed >> _HALF) * np.uint64(len(table)) >> _HALF)
        while table[slot]:
            difference = np.uint64(0)
            for word in range(words):
                difference |= found[table[slot] - 1, word] ^ strings[index, word]
            if not difference:
                break
            slot -= 1  # from the first slot on to the last
        if not table[slot]:
            if count == len(found):
                return -1
            for word in range(words):
                found[count, word] = strings[index, word]
            count += 1
            table[slot] = count
        labels[index] = table[slot] - 1
    return count
