"""Turn the ways in which people write determinants into checked strings of bits."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._kernels import colex, strings
from stiefel_anti._support.checks import finite_array
from stiefel_anti._support.typing import Array

Bitstrings: TypeAlias = ArrayLike | Sequence[int]

# The letters for an empty orbital, an alpha electron, a beta electron, and both.
_LETTERS = ("0e", "au+", "b-", "2")


def as_words(given: Bitstrings, norb: int, name: str) -> Array:
    """Integers or rows of words as an array of shape (strings, words), copied only if need be."""
    array = np.asarray(given) if hasattr(given, "dtype") else np.array(given, dtype=object)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} has shape {array.shape}; pass one integer, or one row of 64-bit words, for "
            "each string"
        )
    if not array.size:
        raise ValueError("the list of determinants is empty; give at least one")
    if array.dtype == object:
        array = _from_integers(array, name)
    if array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers whose bit p is orbital p, got {array.dtype}")
    array = unsigned_words(array.reshape(len(array), -1))
    missing = strings.word_count(norb) - array.shape[1]
    return np.pad(array, [(0, 0), (0, missing)]) if missing > 0 else array


def unsigned_words(integers: Array) -> Array:
    """Rows of integers as unsigned 64-bit words with the same bits."""
    if integers.shape[1] > 1 and integers.itemsize < 8:
        raise ValueError(
            f"each string is {integers.shape[1]} integers of type {integers.dtype}, which could be "
            "words of that size or occupations; pass one integer for each, or rows of 64-bit words"
        )
    # Programs without unsigned integers keep the highest orbital of a word in its sign.
    return integers.view(integers.dtype.str.replace("i", "u")).astype(np.uint64, copy=False)


def _from_integers(array: Array, name: str) -> Array:
    for item in array.flat:
        if not isinstance(item, numbers.Integral):
            raise TypeError(f"{name} must hold integers whose bit p is orbital p, got {item!r}")
        if int(item) < 0 or (array.ndim == 2 and int(item) >= 2**64):
            raise ValueError(f"{name} holds {item}, which is no string or word of bits")
    if array.ndim == 2:
        return array.astype(np.uint64)
    size = 8 * strings.word_count(max(int(array.max()).bit_length(), 1))
    octets = b"".join(int(item).to_bytes(size, "little") for item in array)
    return np.frombuffer(octets, dtype="<u8").reshape(len(array), -1)


def labelled(words: Array, norb: int, spin: str, unit: str) -> tuple[Array, Array, int]:
    """The distinct strings, the place of each given one among them, and their electrons.

    `unit` is what the errors call one row of `words`.
    """
    found, places = strings.distinct(words)
    size = strings.word_count(norb)
    allowed = np.pad(strings.filled(norb), (0, words.shape[1] - size))
    stray = (found & ~allowed).any(axis=1)
    if stray.any():
        first = int(stray[places].argmax())
        orbital = strings.to_sets(words[first : first + 1], 64 * words.shape[1]).max()
        raise ValueError(
            f"{unit} {first} has an electron of spin {spin} in orbital {orbital}, but there are "
            f"only the orbitals 0 to {norb - 1}; check norb"
        )
    found = strings.frozen(found[:, :size])
    counts = strings.shared_counts(found, strings.filled(norb))
    electrons = int(counts[places[0]])
    if (counts != electrons).any():
        first = int((counts != electrons)[places].argmax())
        raise ValueError(
            f"the determinants mix electron numbers: {unit} {first} has {counts[places[first]]} "
            f"{spin} electrons, and {unit} 0 has {electrons}; keep those of one (alpha, beta) pair"
        )
    return found, places, electrons


def from_rows(determinants: Iterable[Any], norb: int) -> tuple[Array, Array, Array]:
    """Strings and coefficients from rows (alpha, beta, coefficient), or from such a mapping."""
    if isinstance(determinants, Mapping):
        determinants = ((*key, value) for key, value in determinants.items())
    rows = list(determinants)
    if not rows:
        raise ValueError("the list of determinants is empty; give at least one")
    for row in rows:
        if len(row) != 3 or np.ndim(row[2]) or isinstance(row[2], str):
            raise ValueError(f"a determinant must be (alpha, beta, coefficient), got {row!r}")
    *lists, coefficients = zip(*rows, strict=True)
    alpha, alpha_signs = from_orbital_lists(lists[0], norb, "alpha")
    beta, beta_signs = from_orbital_lists(lists[1], norb, "beta")
    return alpha, beta, alpha_signs * beta_signs * finite_array(coefficients, "the coefficients")


def from_orbital_lists(lists: Sequence[Any], norb: int, spin: str) -> tuple[Array, Array]:
    """The strings of lists of occupied orbitals, and the signs of sorting their operators."""
    for orbitals in lists:
        if isinstance(orbitals, str) or not isinstance(orbitals, Iterable):
            raise TypeError(f"list the occupied orbitals, as in (0, 1, 4); got {orbitals!r}")
    lists = [list(orbitals) for orbitals in lists]
    for index in range(len(lists)):
        if len(lists[index]) != len(lists[0]):
            raise ValueError(
                f"the determinants mix electron numbers: determinant {index} has "
                f"{len(lists[index])} {spin} electrons, and determinant 0 has {len(lists[0])}; "
                "keep those of one (alpha, beta) pair"
            )
    sets = np.array(lists)
    if sets.size and (sets.ndim != 2 or sets.dtype.kind not in "iu"):
        raise TypeError(f"the occupied {spin} orbitals must be integers, got {sets.dtype}")
    sets = sets.astype(np.int64)
    signs = colex.locate(np.clip(sets, 0, norb - 1), norb)[1]
    wrong = (signs == 0) | ((sets < 0) | (sets >= norb)).any(axis=1)
    if wrong.any():
        raise ValueError(
            f"determinant {wrong.argmax()} has the {spin} orbitals {sets[wrong.argmax()].tolist()}"
            f"; they must be different, and from 0 to {norb - 1}"
        )
    return strings.from_sets(sets, norb), signs


def codes_of(texts: Iterable[str]) -> Array:
    """Occupation strings as a table of 0 for empty, 1 for alpha, 2 for beta and 3 for both."""
    if isinstance(texts, str):
        raise TypeError(f"pass a list of occupation strings, as in [{texts!r:.40}]")
    rows = ["".join(text.split()) for text in texts]
    if not rows or not rows[0]:
        raise ValueError("the list of determinants is empty; give at least one")
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"determinant {index} has {len(row)} orbitals, and determinant 0 has "
                f"{len(rows[0])}; give one letter for every orbital"
            )
    joined = "".join(rows).lower()
    table = np.full(256, 4, dtype=np.uint8)
    for code, letters in enumerate(_LETTERS):
        table[list(letters.encode())] = code
    table[ord("d")] = 3 if set(joined) <= set("dabe") else 2  # "doubly" in dabe, else "down"
    codes = table[np.frombuffer(joined.encode("ascii", "replace"), dtype=np.uint8)]
    if codes.max() > 3:
        index, orbital = divmod(int(codes.argmax()), len(rows[0]))
        raise ValueError(
            f"determinant {index} has {rows[index][orbital]!r} for orbital {orbital}; write "
            "occupations with the letters 2ab0, 2ud0, 2+-0 or dabe"
        )
    return codes.reshape(len(rows), -1)


def checked_codes(given: ArrayLike) -> Array:
    codes = np.asarray(given)
    if codes.ndim != 2 or codes.dtype.kind not in "iu" or not codes.size:
        raise ValueError(
            f"the occupations have shape {codes.shape} and type {codes.dtype}; pass integers of "
            "shape (determinants, norb)"
        )
    if codes.min() < 0 or codes.max() > 3:
        index, orbital = np.argwhere((codes < 0) | (codes > 3))[0]
        raise ValueError(
            f"determinant {index} has {codes[index, orbital]} for orbital {orbital}; write 0 for "
            "empty, 1 for alpha, 2 for beta and 3 for both"
        )
    return codes
