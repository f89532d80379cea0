"""The energy h of a single particle: a matrix, or kinetic plus potential energy on a grid.

Orbitals are rows here. Each kind also knows a cheap square root of the inverse of h + field -
level, which is what keeps the number of iterations independent of the grid.
"""

import abc
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from stiefel_anti._core.bases import gaussian
from stiefel_anti._energy.eigen import lowest_rows
from stiefel_anti._energy.grid import Grid
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array

# Up to this size a sparse matrix is diagonalised like a dense one.
_SMALL = 600
# The shifts at which a large sparse matrix is factorised grow by this factor.
_SHIFT_RATIO = 8.0
# The lowest orbitals of a large h only make a start, so this share of a gap is accurate enough.
_ROUGH = 1e-3
_MOST_STEPS = 200


class InverseRoots(NamedTuple):
    """Maps B_k with B_k B_k^H near the inverse of h + field - level_k, and their adjoints.

    Both take rows of shape (levels or 1, any, n), and give rows of shape (levels, any, n).
    """

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


class OneBody(abc.ABC):
    """A Hermitian operator of size `n`, whose eigenvalues are at most `bound` in modulus."""

    n: int
    dtype: np.dtype[Any]
    bound: float

    @abc.abstractmethod
    def apply(self, rows: Array) -> Array:
        """h times each row."""

    @abc.abstractmethod
    def inverse_roots(
        self, field: Array, levels: Array, orbitals: Array, gap: float
    ) -> InverseRoots:
        """`field` is a diagonal or a matrix, and each level belongs to one of the unit `orbitals`.

        Where h + field - level is small or negative, something of the size of `gap` replaces it.
        """

    @abc.abstractmethod
    def to_arrays(self) -> dict[str, ArrayLike]:
        """Its members of a file."""

    def lowest(self, count: int) -> tuple[Array, Array]:
        """Roughly the lowest levels and their orbitals, by a preconditioned block iteration."""
        field = np.zeros(self.n)

        def gap(levels: Array) -> float:
            return float(np.ptp(levels)) / len(levels) + 1e-14 * self.bound or 1.0

        def precondition(residuals: Array, levels: Array, orbitals: Array) -> Array:
            roots = self.inverse_roots(field, levels, orbitals, gap(levels))
            return roots.forward(roots.adjoint(residuals[:, None]))[:, 0]

        start = gaussian(np.random.default_rng(0), (min(count + 2, self.n), self.n), self.dtype)
        return lowest_rows(
            self.apply,
            precondition,
            start,
            count,
            gain=lambda x: _ROUGH * gap(x),
            steps=_MOST_STEPS,
        )


class OnGrid(OneBody):
    """The kinetic energy, which the grid's waves diagonalise, and a potential."""

    dtype = np.dtype(float)

    def __init__(self, grid: Grid, potential: Array, stencil: int | None) -> None:
        self._grid, self._potential, self._stencil = grid, potential, stencil
        self._kinetic = grid.kinetic_levels(stencil)
        self.n, self.bound = len(potential), float(self._kinetic.max() + np.abs(potential).max())

    def apply(self, rows: Array) -> Array:
        kinetic = self._grid.to_waves(self._kinetic * self._grid.to_waves(rows))
        return np.asarray(kinetic + self._potential * rows)

    def inverse_roots(
        self, field: Array, levels: Array, orbitals: Array, gap: float
    ) -> InverseRoots:
        """T + u is replaced by the product (T + s) max(1, u / s), with an s typical of u."""
        waves, heights = self._grid.to_waves, self._potential + field - levels[:, None]
        typical = np.sum(np.abs(orbitals) ** 2 * np.abs(heights), axis=1, keepdims=True) + gap
        in_space = np.maximum(1, heights / typical)[:, None] ** -0.5
        in_waves = (self._kinetic + typical)[:, None] ** -0.5
        return InverseRoots(
            lambda rows: in_space * waves(in_waves * rows),
            lambda rows: in_waves * waves(in_space * rows),
        )

    def to_arrays(self) -> dict[str, ArrayLike]:
        return {"potential": self._potential, "stencil": self._stencil or 0}


class Matrix(OneBody):
    """A dense matrix or a small sparse one, whose eigenvectors are at hand."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.n, self.dtype = matrix, matrix.shape[0], matrix.dtype
        self.bound = float(abs(matrix).sum(axis=1).max())

    def apply(self, rows: Array) -> Array:
        return np.asarray(self.matrix @ rows.T).T

    def lowest(self, count: int) -> tuple[Array, Array]:
        levels, vectors = self._spectrum
        return levels[:count], vectors[:, :count].T

    def inverse_roots(
        self, field: Array, levels: Array, orbitals: Array, gap: float
    ) -> InverseRoots:
        if field.ndim == 2:  # beside four-index integrals this costs nothing
            energies, vectors = np.linalg.eigh(self.matrix + field)
        else:
            energies, vectors = self._spectrum
            energies = energies + field @ self._weights
        scales = np.maximum(np.abs(energies - levels[:, None]), gap)[:, None] ** -0.5
        adjoint = vectors.conj()
        return InverseRoots(
            lambda rows: _times(scales * rows, vectors.T),
            lambda rows: scales * _times(rows, adjoint),
        )

    def to_arrays(self) -> dict[str, ArrayLike]:
        return matrix_arrays("one_body", self.matrix)

    @lazy
    def _spectrum(self) -> tuple[Array, Array]:
        sparse = scipy.sparse.issparse(self.matrix)
        return np.linalg.eigh(self.matrix.toarray() if sparse else self.matrix)

    @lazy
    def _weights(self) -> Array:
        return np.abs(self._spectrum[1]) ** 2


class LargeSparse(Matrix):
    """A sparse matrix that is factorised at a few shifts, and never made dense."""

    lowest = OneBody.lowest

    def inverse_roots(
        self, field: Array, levels: Array, orbitals: Array, gap: float
    ) -> InverseRoots:
        """pi (A + s)^(-1/2) is the integral of (A + t)^(-1) (t - s)^(-1/2) over t > s."""
        bottom, shifts, solvers = self._factorised
        wanted = np.abs(bottom + np.abs(orbitals) ** 2 @ field - levels) + gap
        edges = np.append(shifts / math.sqrt(_SHIFT_RATIO), _SHIFT_RATIO * shifts[-1])
        wanted = np.clip(wanted, edges[0], shifts[-1])
        weights = np.diff(2 / np.pi * np.sqrt(np.maximum(edges - wanted[:, None], 0)), axis=1)

        def root(rows: Array) -> Array:
            if rows.dtype.kind == "c" and self.dtype.kind != "c":
                return root(rows.real) + 1j * root(rows.imag)
            total, columns = np.zeros(1), rows.reshape(-1, self.n).T
            for weight, solver in zip(weights.T, solvers, strict=True):
                if weight.any():
                    solved = solver.solve(columns).T.reshape(rows.shape)
                    total = total + weight[:, None, None] * solved
            return total

        return InverseRoots(root, root)

    @lazy
    def _factorised(self) -> tuple[float, Array, list[Any]]:
        """A level just below the lowest, and the factors of h less that plus each shift."""
        from scipy.sparse.linalg import splu

        identity = scipy.sparse.eye_array(self.n)

        def factors(level: float) -> Any:
            shifted = (self.matrix - level * identity).tocsc()
            options = {"SymmetricMode": True}
            return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

        # Bisect on the signs of the pivots, which are all positive below the lowest level.
        bound = self.bound or 1.0
        low, high, least = -1.001 * bound, bound, bound / self.n**2
        while high - low > least:
            middle = 0.499 * low + 0.501 * high  # off centre, where no level is likely to be
            below = (factors(middle).U.diagonal().real > 0).all()
            low, high = (middle, high) if below else (low, middle)
        shifts = least * _SHIFT_RATIO ** np.arange(2 + math.log(bound / least, _SHIFT_RATIO))
        return low, shifts, [factors(low - shift) for shift in shifts]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_factorised"}


def of_matrix(matrix: Any) -> Matrix:
    large = scipy.sparse.issparse(matrix) and matrix.shape[0] > _SMALL
    return LargeSparse(matrix) if large else Matrix(matrix)


def matrix_arrays(name: str, matrix: Any) -> dict[str, ArrayLike]:
    """A dense matrix under its name, and a sparse one by compressed rows."""
    if not scipy.sparse.issparse(matrix):
        return {name: matrix}
    return {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


def _times(rows: Array, matrix: Array) -> Array:
    """One product for the whole stack of rows."""
    return np.asarray(rows.reshape(-1, len(matrix)) @ matrix).reshape(rows.shape)
