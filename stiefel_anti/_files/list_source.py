"""What all files of determinants have in common: a header, and rows that are read in blocks."""

import abc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from stiefel_anti._files.request import Request, naming
from stiefel_anti._kernels.strings import electrons_in, filled, shared_counts, word_count
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions import SparseWaveFunction
from stiefel_anti.fermions._states.bitstrings import as_words
from stiefel_anti.fermions._states.list_base import DeterminantList
from stiefel_anti.fermions._states.signs import Readings, other_signs
from stiefel_anti.fermions._states.sparse import readings_of

Block = tuple[Array, Array, Array]

# The most that the weights of a normalized state add up to, once they are rounded for printing.
WHOLE_WEIGHT = 1.01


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
    has_repeated_ranks = False  # whether the numbers before its rows repeat

    def __init__(self, path: Path, request: Request) -> None:
        self.path = path.absolute()
        nelec = self._open(request)
        self.signs = request.option("signs") or self.signs
        if self.count < 1 or self.norb < 1:
            raise ValueError(f"the list has {self.count} determinants in {self.norb} orbitals")
        require_memory(self.norb**2, 8, f"a basis of {self.norb} orbitals")
        if nelec is None:
            alpha, beta = (self._within_range(strings[:1], 0) for strings in next(self._read())[:2])
            nelec = electrons_in(alpha), electrons_in(beta)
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

    def whole(self, request: Request) -> SparseWaveFunction:
        """All of the list, in memory."""
        count, words = self.count, self.words
        require_memory(count, 16 * words + self.dtype.itemsize, f"a list of {count} determinants")
        alpha, beta, values = map(np.concatenate, zip(*self.blocks(), strict=True))

        psi, other = (
            SparseWaveFunction.from_bitstrings(alpha, beta, values, self.norb, signs=signs)
            for signs in (self.signs, other_signs(self.signs))
        )
        del alpha, beta, values
        self.describe(psi, readings_of(self.signs, psi, other) if psi.norm() else None, request)
        return psi

    def describe(self, psi: DeterminantList, readings: Readings | None, request: Request) -> None:
        """Note what was read, and warn of what speaks against it."""
        count, other = self.count, other_signs(self.signs)
        how = "given" if request.is_given("signs") else "the default"
        request.notes.append(f"{count} determinants ({self.kind}), {self.signs} signs ({how})")
        repeats = f"added up {count - len(psi)} repeats, which leaves {len(psi)}"
        if len(psi) < count:
            request.notes.append(repeats)
        may_be_several = self.has_repeated_ranks or (self.kind == "text" and len(psi) < count)
        if may_be_several and psi.norm() > WHOLE_WEIGHT**0.5:
            request.warnings.append(
                f"{repeats if len(psi) < count else 'the first column repeats'}, with the norm "
                f"{psi.norm():.3g}; of several states, give each a heading such as 'State 1'"
            )
        if readings is None:
            return
        flag = f"or --signs {other}"
        if self.may_be_couplings and readings.neither_is_pure:
            request.warnings.append(
                f"no string has more down than up letters up to any orbital, and {readings}; "
                "these may be spin couplings (CSFs), and not determinants, and give a wrong state"
            )
        elif readings.other_is_purer:
            request.warnings.append(f"{readings.misreading} {flag}")
        elif readings.other_is_lower and not (self.signs_known or request.is_given("signs")):
            request.warnings.append(
                f"{readings}; if it has the lower spin, pass signs={other!r} {flag}"
            )
        else:
            request.notes.append(str(readings))

    @abc.abstractmethod
    def _open(self, request: Request) -> tuple[int, int] | None:
        """Set `norb` and `count`, and return the electron numbers if the header has them."""

    @abc.abstractmethod
    def _read(self) -> Iterator[Block]:
        """The rows as they are."""

    def _check(self, alpha: Array, beta: Array, coefficients: Array, start: int) -> None:
        found = np.column_stack([shared_counts(x, filled(self.norb)) for x in (alpha, beta)])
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
        if strings.dtype.kind not in "iu":
            raise ValueError(f"the bit strings have the type {strings.dtype}; store them as uint64")
        strings = as_words(strings, self.norb, "the list")
        allowed = np.pad(filled(self.norb), (0, strings.shape[1] - self.words))
        beyond = (strings & ~allowed).any(axis=1)
        if beyond.any():
            row = int(beyond.argmax())
            highest = int.from_bytes(strings[row].astype("<u8").tobytes(), "little").bit_length()
            raise ValueError(
                f"{self._place(start + row)} occupies orbital {highest - 1}, but the file's "
                f"{self.norb} orbitals run from 0 to {self.norb - 1}"
            )
        return np.ascontiguousarray(strings[:, : self.words])
