"""The Stiefel manifold over both fields; pymanopt has only the real one."""

from typing import Any

import numpy as np
import scipy.linalg
from pymanopt.manifolds import Stiefel

from stiefel_anti._support.typing import Array


def stiefel(n: int, columns: int, dtype: np.dtype[Any]) -> Stiefel:
    return (ComplexStiefel if dtype.kind == "c" else Stiefel)(n, columns, retraction="polar")


def polar(matrix: Array) -> Array:
    """The nearest orthonormal columns to those that a tangent step has led to."""
    for _ in range(2):  # after a long step the first pass leaves more than rounding
        squares, axes = np.linalg.eigh(matrix.conj().T @ matrix)
        matrix = matrix @ (axes / np.sqrt(squares) @ axes.conj().T)
        if squares[-1] < 10 * squares[0]:
            break
    return matrix


class ComplexStiefel(Stiefel):  # type: ignore[misc]
    """Complex orthonormal columns, with the real part of the usual inner product."""

    def __init__(self, n: int, columns: int, *, retraction: str) -> None:
        super().__init__(n, columns, retraction=retraction)
        self._name, self._dimension = f"Complex {self}", (2 * n - columns) * columns

    def inner_product(self, point: Array, first: Array, second: Array) -> float:
        return float(np.vdot(first, second).real)

    def projection(self, point: Array, vector: Array) -> Array:
        overlaps = point.conj().T @ vector
        return np.asarray(vector - point @ (overlaps + overlaps.conj().T) / 2)

    to_tangent_space = projection

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        turn, square = point.conj().T @ tangent_vector, tangent_vector.conj().T @ tangent_vector
        flow = scipy.linalg.expm(np.block([[turn, -square], [np.eye(self._p), turn]]))[:, : self._p]
        return np.asarray(np.hstack([point, tangent_vector]) @ flow @ scipy.linalg.expm(-turn))

    def random_point(self) -> Array:
        return np.linalg.qr(self._noise())[0]

    def random_tangent_vector(self, point: Array) -> Array:
        vector = self.projection(point, self._noise())
        return np.asarray(vector / np.linalg.norm(vector))

    def zero_vector(self, point: Array) -> Array:
        return np.zeros_like(point)

    def _noise(self) -> Array:
        """Like pymanopt's own manifolds, this one follows NumPy's global generator."""
        return np.random.normal(size=(self._n, 2 * self._p)).view(complex)  # noqa: NPY002
