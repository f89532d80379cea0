"""A list of determinants that is spread over the workers of a Dask cluster."""

import copy
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from stiefel_anti._core.input import as_kind
from stiefel_anti._core.saved import Arrays
from stiefel_anti._support.checks import whole_number
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._shards.cluster import Workers
from stiefel_anti.fermions._shards.worker import Source
from stiefel_anti.fermions._states import layouts
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.list_base import DeterminantList, chosen_density
from stiefel_anti.fermions._states.projection import (
    HEAVIEST,
    Heaviest,
    Holes,
    Projected,
    string_matrix,
)
from stiefel_anti.fermions._states.signs import Readings
from stiefel_anti.fermions._states.sparse import SparseWaveFunction

if TYPE_CHECKING:
    from distributed import Client

_ROWS_PER_SHARD, _FEWEST_SHARDS = 2**22, 4


class ShardedWaveFunction(DeterminantList):
    """A list of determinants that the workers of a Dask cluster hold; `load_sharded` makes one.

    The solvers take it as they take a `SparseWaveFunction`. They run in your process, and only
    orbitals and blocks of the size of the model space travel. If a worker is lost, another reads
    its shards from the file, which must therefore stay as it is.
    """

    kind = "sharded-list"

    def __init__(self, source: Source, client: "Client", shards: int | None = None) -> None:
        self._norb, self._dtype = source.norb, source.dtype
        self._nelec = layouts.checked_electrons(source.nelec, source.norb)
        self._stored_dtype, self._signs = source.dtype, source.signs
        if shards is None:
            shards = max(_FEWEST_SHARDS, math.ceil(source.count / _ROWS_PER_SHARD))
        self._workers = Workers(client, source, whole_number(shards, "shards", 1))
        counts, strings, norms = zip(*self._workers.ask("sizes"), strict=True)
        self._ndet, self._strings, self._norm = sum(counts), sum(strings), math.hypot(*norms)

    @property
    def ndet(self) -> int:
        """The number of distinct determinants."""
        return int(self._ndet)

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128."""
        return self._dtype

    def astype(self, dtype: DTypeLike) -> Self:
        """The same shards, for which real or complex orbitals are searched."""
        other = copy.copy(self)
        example = np.array([1j if self._stored_dtype.kind == "c" else 1.0])
        vars(other)["_dtype"] = as_kind(example, dtype).dtype
        return other

    def spin_square(self) -> float:
        """<S^2> of the normalized state: 0 for a singlet, 2 for a triplet."""
        return self._readings().taken

    def _readings(self) -> Readings:
        taken, other, *exchange = self._workers.kept_total("spins", self._nonzero_norm()).tolist()
        return Readings(self._signs, taken, other, self.nelec, tuple(exchange))

    def to_dense(self) -> WaveFunction:
        """The same state as a `WaveFunction` in this process, if that fits in memory."""
        layouts.matrix_shape(self.norb, self.nelec)
        alpha, beta, values = map(np.concatenate, zip(*self._workers.ask("rows"), strict=True))
        values = values.astype(self.dtype)
        return SparseWaveFunction.from_bitstrings(alpha, beta, values, self.norb).to_dense()

    def to_arrays(self) -> dict[str, ArrayLike]:
        raise TypeError("a sharded list stays in its own file; to convert it, load and save it")

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        raise ValueError("no file holds a sharded list; write it again")

    def density_matrix(self, spin: str = "total") -> Array:
        """See `SparseWaveFunction.density_matrix`."""
        norm = self._nonzero_norm()
        alpha, beta = (self._workers.kept_total("densities", own, norm) for own in (0, 1))
        return chosen_density(spin, alpha, beta).astype(self.dtype)

    def _string_matrix(self, holes: Holes = (False, False)) -> "_ShardedMatrix":
        return _ShardedMatrix(self._workers, holes, self._norm, self._ndet, self._strings)


string_matrix.register(ShardedWaveFunction, ShardedWaveFunction._string_matrix)  # noqa: SLF001


def sharded_readings(state: ShardedWaveFunction) -> Readings:
    """The evidence on whether its signs were read rightly."""
    return state._readings()  # noqa: SLF001


class _ShardedMatrix:
    """See `Projectable`."""

    def __init__(
        self, workers: Workers, holes: Holes, norm: float, entries: int, strings: int
    ) -> None:
        self._workers, self._which = workers, (holes, norm)
        self.entries, self.string_count = entries, strings
        self.strings_per_process = math.ceil(strings / workers.count)

    @lazy
    def heaviest(self) -> Heaviest:
        parts = zip(*self._workers.ask("heaviest", *self._which), strict=True)
        weights, alpha, beta = map(np.concatenate, parts)
        # Equal weights in the order in which one process has them.
        order = np.lexsort([*beta.T, *alpha.T, -weights])[:HEAVIEST]
        return Heaviest(weights[order], alpha[order], beta[order])

    def projection(self, columns: list[Array], ncore: list[int], tied: bool) -> Projected:
        return _ShardedProjection(self._workers, (*self._which, (columns, ncore, tied)))


class _ShardedProjection:
    """See `Projected`. Every request names its point, so that a new worker can answer it."""

    def __init__(self, workers: Workers, point: tuple[Any, ...]) -> None:
        self._workers, self._point = workers, point
        self.amplitudes = workers.total("projected", *point, None)

    def derivative(self, changes: Sequence[Array]) -> Array:
        return self._workers.total("projected", *self._point, "derivative", changes)

    def gradient(self, weights: Array) -> list[Array]:
        return self._by_spin("gradient", weights)

    def gradient_derivative(
        self, weights: Array, changes: Sequence[Array], weights_change: Array
    ) -> list[Array]:
        return self._by_spin("gradient_derivative", weights, changes, weights_change)

    def _by_spin(self, *request: Any) -> list[Array]:
        pairs = self._workers.ask("projected", *self._point, *request)
        return [functools.reduce(np.add, parts) for parts in zip(*pairs, strict=True)]
