"""The amplitudes of a state in a model space, and their derivatives by the orbitals.

For each spin the model space has `ncore` orbitals that are always full, and any choice of the
next ones. With W the minors of a spin's orbitals over its strings and C the state's matrix, the
amplitudes are W_alpha^T C W_beta. They are a polynomial in the orbitals, and nothing here is
conjugated: the overlaps with the determinants of orthonormal U are the amplitudes of conj(U).
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse

from stiefel_anti._kernels import spectrum
from stiefel_anti._kernels.couplings import PIECE
from stiefel_anti._kernels.minors import Gradient, Minors, Strings
from stiefel_anti._kernels.strings import every_string, unpacked
from stiefel_anti._kernels.threads import parallel_map, spans
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array

# For each spin, whether its strings stand for their empty orbitals.
Holes = tuple[bool, bool]

# Starts are drawn from this many of the largest determinants.
HEAVIEST = 64
# The entries of a block that is worth a task of its own, and of one that stays in the cache.
_BLOCK, _CACHED = 2**20, 2**16
# BLAS needs about this many columns to run at full speed.
_COLUMNS = 64


class Heaviest(NamedTuple):
    """The largest determinants, in order: weights, and occupations of shape (weights, norb)."""

    weights: Array
    alpha: Array
    beta: Array


class Projected(Protocol):
    """What a cost needs of a `Projection`, which may also be spread over workers."""

    amplitudes: Array

    def derivative(self, changes: Sequence[Array]) -> Array: ...

    def gradient(self, weights: Array) -> list[Array]: ...

    def gradient_derivative(
        self, weights: Array, changes: Sequence[Array], weights_change: Array
    ) -> list[Array]: ...


class Projectable(Protocol):
    """What a cost needs of a `StringMatrix`, which may also be spread over workers."""

    entries: int
    string_count: int
    strings_per_process: int

    @lazy
    def heaviest(self) -> Heaviest: ...

    def projection(self, columns: list[Array], ncore: list[int], tied: bool) -> Projected: ...


class StringMatrix:
    """A sparse or dense `matrix` / `norm` between strings, of holes for the spins in `holes`.

    An `exchange_sign` of 1 or -1 promises that the transpose is the matrix times that sign, as for
    most states of pure spin with as many alpha as beta electrons. That halves the products.
    """

    def __init__(
        self,
        matrix: Any,
        strings: Sequence[Array],
        norb: int,
        norm: float,
        holes: Holes = (False, False),
        exchange_sign: int = 0,
    ) -> None:
        self.exchange_sign = exchange_sign
        self.matrices, self.norm = (matrix, matrix.T), norm
        self._words, self._norb, self._holes = strings, norb, holes
        self._is_dense = isinstance(matrix, np.ndarray)
        self.entries = int(matrix.size)
        self.string_count = self.strings_per_process = sum(matrix.shape)

    @lazy
    def strings(self) -> tuple[Strings, Strings]:
        (alpha, beta), holes = self._words, self._holes
        first = Strings(alpha, self._norb, holes=holes[0])
        same = holes[0] == holes[1] and np.array_equal(alpha, beta)
        return first, first if same else Strings(beta, self._norb, holes=holes[1])

    @lazy
    def heaviest(self) -> Heaviest:
        matrix, dense = self.matrices[0], self._is_dense
        values, found = matrix.ravel() if dense else matrix.data, []
        for part in spans(len(values), _BLOCK):
            sizes = np.abs(values[part])
            sample = np.sort(sizes[:: len(sizes) // 4096 + 1])  # its heaviest set a lower limit
            limit = sample[-min(HEAVIEST, len(sample))]
            ties = np.flatnonzero(sizes == limit)[:HEAVIEST]
            found += [part.start + np.flatnonzero(sizes > limit), part.start + ties]
        places = np.sort(np.concatenate(found))
        places = places[np.argsort(-np.abs(values[places]), kind="stable")[:HEAVIEST]]
        if dense:
            rows, columns = np.divmod(places, matrix.shape[1])
        else:
            rows, columns = matrix.indptr.searchsorted(places, "right") - 1, matrix.indices[places]
        alpha, beta = self._words[0][rows], self._words[1][columns]
        weights = (np.abs(values[places]) / self.norm) ** 2
        return Heaviest(weights, unpacked(alpha, self._norb), unpacked(beta, self._norb))

    def projection(self, columns: list[Array], ncore: list[int], tied: bool) -> "Projection":
        """The amplitudes for each spin's `columns`, of which the first `ncore` are always full.

        `tied` promises that both spins have the same columns and changes. Only the sum of their
        gradients then has a meaning, and spins with the same strings share the work.
        """
        shared = tied and self.strings[0] is self.strings[1]
        spins = range(1 if shared else 2)
        return Projection(self, [Minors(self.strings[s], columns[s], ncore[s]) for s in spins])

    def overlap(self, alpha: Array, beta: Array) -> Array | None:
        """alpha^T C beta for a long list and one determinant, with no small term lost."""
        if alpha.shape[1] * beta.shape[1] > 1 or self.string_count <= PIECE or self._is_dense:
            return None
        pieces, rows = self._pieces
        return np.asarray(np.sum(pieces @ beta * alpha[rows], keepdims=True) / self.norm)

    @lazy
    def _pieces(self) -> tuple[Any, Array]:
        """The matrix with its rows cut into short pieces, and the row that each belongs to."""
        matrix = self.matrices[0]
        counts = -(-np.diff(matrix.indptr) // PIECE)
        rows = np.repeat(np.arange(len(counts), dtype=matrix.indptr.dtype), counts)
        within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        starts = np.append(matrix.indptr[rows] + PIECE * within, matrix.nnz).astype(rows.dtype)
        shape = len(rows), matrix.shape[1]
        return scipy.sparse.csr_array((matrix.data, matrix.indices, starts), shape), rows

    def contracted(self, spin: int, other: Array) -> Array:
        """The matrix with the strings of `spin` left open, and `other` applied to the others."""
        product: Array = self.matrices[spin] @ other
        product /= self.norm
        return product


class Projection:
    """`amplitudes`, of shape (alpha choices, beta choices), near one pair of orbital matrices.

    Changes and gradients are pairs of matrices shaped like the orbitals, and weights are shaped
    like the amplitudes. All must have the dtype of the orbitals, which is complex if the state is.
    """

    def __init__(self, matrix: StringMatrix, minors: list[Minors]) -> None:
        self._matrix, self._minors = matrix, minors
        self._mirror = matrix.exchange_sign if len(minors) == 1 else 0
        beta = minors[-1].values
        alpha_open = matrix.contracted(0, beta)
        alpha = beta if len(minors) == 1 else minors[0].values
        overlap = matrix.overlap(alpha, beta)
        self.amplitudes = _inner_products(alpha, alpha_open) if overlap is None else overlap
        # The matrix times the other spin's minors. The second waits until a derivative needs it.
        self._halves = alpha_open, alpha_open if self._mirror else alpha, bool(self._mirror)
        self._weighted: tuple[Array, list[Gradient]] | None = None
        self._moved: tuple[list[Array], list[Array], Array] | None = None

    def discarded(self) -> float:
        """For a dense state and orthonormal orbitals, the weight outside the model space."""
        alpha, beta = (minors.values.conj() for minors in (self._minors[0], self._minors[-1]))
        whole = self._matrix
        return squared_distance(whole.matrices[0], whole.norm, alpha @ self.amplitudes, beta)

    def derivative(self, changes: Sequence[Array]) -> Array:
        """The change of the amplitudes."""
        return self._motion(changes)[1]

    def gradient(self, weights: Array) -> list[Array]:
        """The gradient of the sum of `weights * amplitudes`."""
        return _for_both([gradient.matrix for gradient in self._gradients(weights)])

    def gradient_derivative(
        self, weights: Array, changes: Sequence[Array], weights_change: Array
    ) -> list[Array]:
        """The change of `gradient(weights)`; it reuses the last `gradient` and `derivative`."""
        moved, change = self._motion(changes)
        self._moved = None  # as large as the minors, and not asked for again
        total = self._uses * np.sum(weights * change + weights_change * self.amplitudes)
        results = []
        for index, gradient in enumerate(self._gradients(weights)):
            pulled = self._pulled(index, weights_change)
            for spin, own in self._by_spin(index, weights):
                _add_product(pulled, self._matrix.contracted(spin, moved[spin - 1]), own)
            second = self._minors[index].gradient_derivative
            results.append(
                second(gradient, self._pulled(index, weights), changes[index], pulled, total)
            )
            del pulled
        return _for_both(results)

    @property
    def _uses(self) -> int:
        """How many spins use each set of minors."""
        return 2 // len(self._minors)

    def _by_spin(self, index: int, weights: Array) -> list[tuple[int, Array]]:
        """The spins that use one set of minors, each with the weights that its half takes."""
        if self._mirror:
            return [(0, weights.T + self._mirror * weights)]
        both = [(0, weights.T), (1, weights)]
        return both if len(self._minors) == 1 else [both[index]]

    @property
    def _open(self) -> tuple[Array, Array]:
        first, second, is_contracted = self._halves
        if not is_contracted:
            second = self._matrix.contracted(1, second)
            self._halves = first, second, True
        return first, second

    def _pulled(self, index: int, weights: Array) -> Array:
        """The weights of one set of minors that stand for `weights` of the amplitudes."""
        halves = self._open
        pulled = np.zeros((len(halves[index]), weights.shape[index]), dtype=self.amplitudes.dtype)
        for spin, own in self._by_spin(index, weights):
            _add_product(pulled, halves[spin], own)
        return pulled

    def _gradients(self, weights: Array) -> list[Gradient]:
        last = self._weighted
        if last is None or not np.array_equal(last[0], weights):
            total = self._uses * np.sum(weights * self.amplitudes)
            each = enumerate(self._minors)
            gradients = [minors.gradient(self._pulled(k, weights), total) for k, minors in each]
            last = self._weighted = weights.copy(), gradients
        return last[1]

    def _motion(self, changes: Sequence[Array]) -> tuple[list[Array], Array]:
        last = self._moved
        if last is None or not all(map(np.array_equal, last[0], changes)):
            moved = [m.derivative(change) for m, change in zip(self._minors, changes, strict=False)]
            moved = [moved[0], moved[-1]]
            change = _inner_products(moved[0], self._open[0])
            if self._mirror:
                change = change + self._mirror * change.T
            else:
                change += _inner_products(self._open[1], moved[1])
            last = self._moved = [part.copy() for part in changes], moved, change
        return last[1], last[2]


def squared_distance(matrix: Any, norm: float, alpha: Array, beta: Array) -> float:
    """|matrix / norm - alpha beta^T|^2, in blocks of rows."""
    return math.fsum(
        spectrum.norm(alpha[rows] @ beta.T - matrix[rows] / norm) ** 2
        for rows in spans(len(alpha), _CACHED // len(beta))
    )


def _add_product(total: Array, tall: Array, small: Array) -> None:
    """total += tall @ small, in blocks, since these are the largest arrays of a solve."""

    def add(rows: slice) -> None:
        # BLAS is several times slower on a single number.
        total[rows] += tall[rows] * small if small.size == 1 else tall[rows] @ small

    parallel_map(add, spans(len(total), _CACHED // max(small.shape) + 64))


def _inner_products(first: Array, second: Array) -> Array:
    """first.T @ second, in blocks of columns that do not depend on the number of threads."""
    blocks = spans(first.shape[1], max(_COLUMNS, _BLOCK // len(first) // 4))
    return np.vstack(parallel_map(lambda columns: first[:, columns].T @ second, blocks))


def _for_both(gradients: list[Array]) -> list[Array]:
    return gradients if len(gradients) == 2 else [gradients[0] / 2] * 2


@functools.singledispatch
def string_matrix(state: Any, holes: Holes = (False, False)) -> Projectable:
    """That of a normalized state, whose matrix is not copied. Lists register their own."""
    strings = [every_string(state.norb, count) for count in state.nelec]
    return StringMatrix(state.matrix, strings, state.norb, state.norm(), holes)
