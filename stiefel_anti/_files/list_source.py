"""What all files of determinants have in common: a header, and rows that are read in blocks."""

import abc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from stiefel_anti._files.request import Request, naming
from stiefel_anti._kernels.strings import filled, packed, shared_counts, word_count
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states.bitstrings import unsigned_words

Block = tuple[Array, Array, Array]

BLOCK_ROWS = 1 << 18


class ListSource(abc.ABC):
    """A list of determinants on disk. It holds no open file, so it can be sent to a worker."""

    kind: str
    norb: int
    nelec: tuple[int, int]
    count: int  # of the rows, repeated determinants included
    dtype: np.dtype[Any] = np.dtype(float)
    signs = "blocked"
    signs_known = False  # whether the program that wrote the file always uses these signs
    may_be_couplings = False  # whether the rows could be spin couplings, and not determinants

    def __init__(self, path: Path, request: Request) -> None:
        self.path = path.absolute()
        nelec = self._open(request)
        self.signs = request.option("signs") or self.signs
        if self.count < 1 or self.norb < 1:
            raise ValueError(f"the list has {self.count} determinants in {self.norb} orbitals")
        require_memory(self.norb**2, 8, f"a basis of {self.norb} orbitals")
        if nelec is None:
            alpha, beta, _ = next(self._read())
            nelec = int(_electrons(alpha)[0]), int(_electrons(beta)[0])
        self.nelec = nelec

    @property
    def words(self) -> int:
        """How many 64-bit words a string takes."""
        return word_count(self.norb)

    def blocks(self) -> Iterator[Block]:
        """One pass: alpha and beta strings as uint64 of shape (rows, words), and coefficients.

        The rows are checked, but keep their signs and their repeats.
        """
        start = 0
        with naming(self.path):
            for alpha, beta, coefficients in self._read():
                alpha, beta = (self._within_range(strings, start) for strings in (alpha, beta))
                self._check(alpha, beta, coefficients, start)
                yield alpha, beta, coefficients.astype(self.dtype, copy=False)
                start += len(alpha)
            if start != self.count:
                raise ValueError(f"the list is cut off after {start} of {self.count} determinants")

    @abc.abstractmethod
    def _open(self, request: Request) -> tuple[int, int] | None:
        """Set `norb` and `count`, and return the electron numbers if the header has them."""

    @abc.abstractmethod
    def _read(self) -> Iterator[Block]:
        """The rows as they are."""

    def _check(self, alpha: Array, beta: Array, coefficients: Array, start: int) -> None:
        found = np.column_stack([_electrons(alpha), _electrons(beta)])
        if (mixed := (found != self.nelec).any(axis=1)).any():
            row = int(mixed.argmax())
            raise ValueError(
                f"{self._place(start + row)} has {tuple(found[row].tolist())} alpha and beta "
                f"electrons, but the list has {self.nelec}; keep the determinants of one pair"
            )
        if not (finite := np.isfinite(coefficients)).all():
            row = int(finite.argmin())
            raise ValueError(f"{self._place(start + row)} has the coefficient {coefficients[row]}")

    def _place(self, row: int) -> str:
        return f"determinant {row} (counting from 0)"

    def _within_range(self, strings: Array, start: int) -> Array:
        size = max(self.words, strings.shape[1])
        if strings.shape[1] < size:
            strings = np.pad(strings, [(0, 0), (0, size - strings.shape[1])])
        beyond = (strings & ~np.pad(filled(self.norb), (0, size - self.words))).any(axis=1)
        if beyond.any():
            row = int(beyond.argmax())
            highest = int.from_bytes(strings[row].astype("<u8").tobytes(), "little").bit_length()
            raise ValueError(
                f"{self._place(start + row)} occupies orbital {highest - 1}, but the file's "
                f"{self.norb} orbitals run from 0 to {self.norb - 1}"
            )
        return np.ascontiguousarray(strings[:, : self.words])


def as_words(integers: Array) -> Array:
    """Integers or rows of them, signed or not, as rows of unsigned words with the same bits."""
    if integers.dtype.kind not in "iu":
        raise ValueError(f"the bit strings have the type {integers.dtype}; store them as uint64")
    return unsigned_words(integers.reshape(len(integers), -1))


def from_letters(codes: Array, alphabet: str) -> tuple[Array, Array]:
    """Alpha and beta strings from character codes; `alphabet` is both, alpha, beta, empty."""
    both, alpha, beta, _ = (codes == code for code in alphabet.encode())
    return packed(both | alpha), packed(both | beta)


def _electrons(strings: Array) -> Array:
    return shared_counts(strings, filled(64 * strings.shape[1]))
