"""The part of a list that one worker reads from a file and keeps.

A shard holds all determinants whose beta string has a given hash. Repeats then meet in one shard,
and the norm, the alpha density matrix and every projection are sums over shards. What needs other
determinants together reads the file once more, by another hash.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from stiefel_anti._kernels import couplings, strings
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states.projection import Heaviest, Holes, Projection, StringMatrix
from stiefel_anti.fermions._states.signs import exchange_overlap
from stiefel_anti.fermions._states.sparse import SparseWaveFunction

Rows = tuple[Array, Array, Array]

# A solver goes back and forth between its point and one trial.
_KEPT_POINTS = 2


class Source(Protocol):
    """A file of `count` determinants, which can be read in blocks wherever this is sent."""

    norb: int
    nelec: tuple[int, int]
    count: int
    signs: str
    dtype: np.dtype[Any]

    def blocks(self) -> Iterator[Rows]: ...


class Shards:
    """The shards with these `numbers`, of `count` in all. Methods return a dict by number."""

    def __init__(self, source: Source, numbers: Sequence[int], count: int) -> None:
        self._source, self._numbers, self._count = source, numbers, count
        self._matrices: dict[Holes, dict[int, StringMatrix]] = {}
        self._projections: dict[Any, dict[int, Projection]] = {}

    def sizes(self) -> dict[int, tuple[int, int, float]]:
        """The numbers of determinants and of strings, and the norm."""
        return {k: (len(x), sum(x.matrix.shape), x.norm()) for k, x in self._parts.items()}

    def rows(self) -> dict[int, Rows]:
        return {number: part.to_bitstrings() for number, part in self._parts.items()}

    def densities(self, spin: int, norm: float) -> dict[int, Array]:
        parts = self._read(lambda alpha, _: alpha) if spin else self._parts.items()
        found = {}
        for number, part in parts:
            matrix = (part.matrix.T.tocsr() if spin else part.matrix) / norm
            found[number] = couplings.row_densities([(matrix, part.strings[spin])], part.norb)[0]
        return found

    def spins(self, norm: float) -> dict[int, Array]:
        """The shares of <S^2> and of the exchange overlap, as read and with the other signs."""
        found = {}
        for number, part in self._read(np.bitwise_xor):
            if own := part.norm():
                rows = *part.to_bitstrings(), part.norb
                both = part, SparseWaveFunction.from_bitstrings(*rows, signs="interleaved")
                overlaps = [exchange_overlap(*rows[:2], x.matrix.data / own) for x in both]
                squares = [x.spin_square() for x in both]
                found[number] = (own / norm) ** 2 * np.array(squares + overlaps)
        return found

    def heaviest(self, holes: Holes, norm: float) -> dict[int, Heaviest]:
        return {number: matrix.heaviest for number, matrix in self._matrix(holes, norm).items()}

    def projected(
        self, holes: Holes, norm: float, place: Any, method: str | None, *arguments: Any
    ) -> dict[int, Any]:
        """The amplitudes at a `place`, or what a method of their `Projection` returns."""
        columns, ncore, tied = place
        key = holes, tuple(ncore), tied, *((x.dtype, x.shape, x.tobytes()) for x in columns)
        found = self._projections.pop(key, None) or {
            number: matrix.projection(columns, ncore, tied)
            for number, matrix in self._matrix(holes, norm).items()
        }
        self._projections = dict([*self._projections.items(), (key, found)][-_KEPT_POINTS:])
        if method is None:
            return {number: projection.amplitudes for number, projection in found.items()}
        return {number: getattr(each, method)(*arguments) for number, each in found.items()}

    def _matrix(self, holes: Holes, norm: float) -> dict[int, StringMatrix]:
        if holes not in self._matrices:
            self._matrices[holes] = {
                number: StringMatrix(part.matrix, part.strings, part.norb, norm, holes)
                for number, part in self._parts.items()
            }
        return self._matrices[holes]

    @lazy
    def _parts(self) -> dict[int, SparseWaveFunction]:
        return dict(self._read(lambda _, beta: beta))

    def _read(
        self, key: Callable[[Array, Array], Array]
    ) -> Iterator[tuple[int, SparseWaveFunction]]:
        """One pass over the file, which keeps the determinants whose `key` hashes to a number."""
        source = self._source
        pieces: dict[int, list[list[Array]]] = {number: [] for number in self._numbers}
        for rows in source.blocks():
            numbers = strings.hashed(key(rows[0], rows[1]), self._count)
            for number, found in pieces.items():
                chosen = np.flatnonzero(numbers == number)
                found.append([part[chosen] for part in rows])
        for number in self._numbers:
            alpha, beta, values = map(np.concatenate, zip(*pieces.pop(number), strict=True))
            if len(values):
                arguments = alpha, beta, values, source.norb
                yield number, SparseWaveFunction.from_bitstrings(*arguments, signs=source.signs)
