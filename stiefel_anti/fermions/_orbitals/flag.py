"""The manifold of nested subspaces, which pymanopt lacks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from pymanopt.manifolds.manifold import Manifold

from stiefel_anti._core.bases import gaussian
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._states.degenerate import aligned


class Flag(Manifold):  # type: ignore[misc]
    """Spans of the leading `ranks` columns of a unitary Q, which cut it into shells.

    A tangent vector is the lower triangle of a skew matrix K, zero within each shell, and moves Q
    to Q exp(K). With `orbsym`, a label for each row, every column of Q stays within one label.
    """

    def __init__(
        self, n: int, ranks: Sequence[int], dtype: np.dtype[Any], orbsym: Array | None = None
    ) -> None:
        self.shells: Array = np.searchsorted(sorted(ranks), np.arange(n), side="right")
        self.mask: Array = self.shells[:, None] > self.shells
        self._dtype, self._orbsym = dtype, np.zeros(n, dtype=int) if orbsym is None else orbsym
        dimension = int(self.mask.sum()) * (2 if dtype.kind == "c" else 1)
        super().__init__(f"Flag manifold of ranks {tuple(ranks)} in dimension {n}", dimension)

    def irreps(self, point: Array) -> Array:
        """The label of each column."""
        return np.asarray(self._orbsym[np.abs(point).argmax(axis=0)])

    def free(self, point: Array) -> Array:
        """Where a tangent vector at this point need not be zero."""
        irreps = self.irreps(point)
        return np.asarray(self.mask & (irreps[:, None] == irreps))

    def ranked(self, priority: Array) -> Array:
        """The point of a Hermitian matrix's eigenvectors, by decreasing eigenvalue."""
        one_shell = np.zeros_like(self.shells)
        return _eigenvectors(priority.astype(self._dtype), one_shell, self._orbsym)

    def turn(self, point: Array, priority: Array) -> Array:
        """Like `ranked`, a unitary R that keeps the shells apart: `point @ R` is the same flag."""
        return _eigenvectors(priority.astype(self._dtype), self.shells, self.irreps(point))

    def ordered(self, point: Array, priority: Array) -> Array:
        """`point @ turn`, with ties resolved by `aligned` and each largest entry positive."""
        turn = self.turn(point, priority)
        columns, values = point @ turn, np.sum(turn.conj() * (priority @ turn), axis=0).real
        for own in _blocks(self.shells, self.irreps(columns)):
            columns[:, own] = aligned(columns[:, own], values[own])
        largest = columns[np.abs(columns).argmax(axis=0), np.arange(len(columns))]
        return np.asarray(columns * np.abs(largest) / largest)

    def inner_product(self, point: Array, first: Array, second: Array) -> float:
        return float(np.vdot(first, second).real)

    def norm(self, point: Array, tangent_vector: Array) -> float:
        return float(np.linalg.norm(tangent_vector))

    def projection(self, point: Array, vector: Array) -> Array:
        return np.asarray(vector * self.free(point))

    to_tangent_space = projection

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        # Products alone, which keep the zeros between irreps exact. The last one removes rounding.
        tangent = self.projection(point, tangent_vector)
        moved = point @ scipy.linalg.expm(tangent - tangent.conj().T)
        return np.asarray(1.5 * moved - 0.5 * moved @ (moved.conj().T @ moved))

    exp = retraction

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        return tangent_vector_a

    def zero_vector(self, point: Array) -> Array:
        return np.zeros_like(point)

    def random_point(self) -> Array:
        noise = gaussian(_generator(), self.mask.shape, self._dtype)
        return self.ranked(noise + noise.conj().T)

    def random_tangent_vector(self, point: Array) -> Array:
        vector = self.projection(point, gaussian(_generator(), point.shape, self._dtype))
        return np.asarray(vector / np.linalg.norm(vector))


def as_point(parts: Sequence[Array]) -> Point:
    """One matrix for restricted orbitals, and a list of two for unrestricted ones."""
    return list(parts) if len(parts) == 2 else parts[0]


def _blocks(shells: Array, irreps: Array) -> list[Array]:
    pairs = set(zip(shells.tolist(), irreps.tolist(), strict=True))
    return [np.flatnonzero((shells == shell) & (irreps == irrep)) for shell, irrep in pairs]


def _eigenvectors(matrix: Array, shells: Array, irreps: Array) -> Array:
    """Those of the blocks within one shell and irrep, by decreasing eigenvalue in each shell."""
    values, vectors = np.zeros(len(matrix)), np.zeros_like(matrix)
    for members in _blocks(shells, irreps):
        block = np.ix_(members, members)
        values[members], vectors[block] = np.linalg.eigh(-matrix[block])
    return vectors[:, np.lexsort([values, shells])]


def _generator() -> np.random.Generator:
    """Like pymanopt's own manifolds, this one follows NumPy's global generator."""
    return np.random.default_rng(np.random.randint(2**31))  # noqa: NPY002
