"""The unstructured rank-1 cost, whose optimum gives the best approximation of rank d."""

import copy
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from stiefel_anti._core.cost import Cost
from stiefel_anti._core.manifold_expansion import ManifoldExpansion
from stiefel_anti._core.problem import grassmann
from stiefel_anti._core.result import Result
from stiefel_anti._core.run import Run
from stiefel_anti._kernels.split import split
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._support.checks import finite_array
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.packed import divisor
from stiefel_anti._tensors.tensor import AntisymmetricTensor, as_tensor
from stiefel_anti._tensors.tucker import TuckerCost


class RankOneCost(Cost[list[Array]]):
    """f(u1, ..., ud) = 1 - d! |A x1 u1^H ... xd ud^H|^2 / |A|^2 on a product of unit spheres.

    Its minimisers are orthonormal, and there it equals `TuckerCost` at rank d. A point is a list
    of d vectors of shape (n,). pymanopt has no complex sphere, so for a complex tensor each
    vector has shape (n, 1) and lies on ComplexGrassmann(n, 1). Starts are those of `TuckerCost`.

    Examples
    --------
    >>> cost = sa.RankOneCost(sa.gallery.random_tensor(8, 3))
    >>> result = sa.solvers.HOPM().run(cost.problem())
    >>> len(result.point), result.factor.shape
    (3, (8, 3))

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983.
    """

    _contractions: tuple[bytes, int, Any] = (b"", -1, None)

    def __init__(self, tensor: AntisymmetricTensor | ArrayLike) -> None:
        self.tensor = tensor = as_tensor(tensor)
        self.n, self.order, self._dtype = tensor.n, tensor.order, tensor.dtype
        self._span = span = TuckerCost(tensor, tensor.order)
        real = self._dtype.kind == "f"
        sphere = pymanopt.manifolds.Sphere(self.n) if real else grassmann(self.n, 1, self._dtype)
        super().__init__(pymanopt.manifolds.Product([sphere] * self.order))
        self.norm, self.least_kept, self.work = span.norm, span.least_kept, self.order * span.work

    def __repr__(self) -> str:
        return f"RankOneCost({self.tensor!r})"

    def value(self, point: list[Array]) -> float:
        """The error of the span, plus what the vectors lose by not being orthogonal."""
        basis, triangle = np.linalg.qr(np.column_stack(point))
        value = self._span.value(basis)
        with np.errstate(divide="ignore"):
            skewness = np.minimum(np.sum(np.abs(np.triu(triangle, 1)) ** 2, axis=0), 1)
            lost = -math.expm1(np.log1p(-skewness).sum())
        return value + lost * (1 - value) if self.norm else 0.0

    def gradient(self, point: list[Array]) -> list[Array]:
        """The Riemannian gradient, shaped like the point."""
        vectors = np.column_stack(point)
        alpha, fibres, _ = self._contracted(vectors, 1)
        return self._as_point(_tangential(vectors, -2 * fibres * np.conj(alpha)))

    def hessian_product(self, point: list[Array], direction: list[Array]) -> list[Array]:
        """The Riemannian Hessian applied to a tangent vector."""
        vectors, steps = np.column_stack(point), np.column_stack(direction)
        alpha, fibres, couplings = self._contracted(vectors, 2)
        change = np.einsum("pqij,jq->ip", couplings, steps.conj())
        product = -2 * (change * np.conj(alpha) + fibres * np.vdot(fibres, steps))
        return self._as_point(_tangential(vectors, product) + 2 * abs(alpha) ** 2 * steps)

    def evaluate(self, point: list[Array], depth: int) -> ManifoldExpansion[list[Array]]:
        value, span = self.value(point), self._span.expand(_basis(point), 0)
        return ManifoldExpansion(self, copy.deepcopy(point), value, span)

    def _contracted(self, vectors: Array, depth: int) -> tuple[complex, Array, Array]:
        """The scaled tensor contracted with all vectors, all but one, and all but two."""
        key, known_depth, found = self._contractions
        if key != vectors.tobytes() or known_depth < depth:
            n, order = vectors.shape
            fibres = np.column_stack([self._leaving(vectors, [mode]) for mode in range(order)])
            couplings = np.zeros(0)
            if depth >= 2:
                couplings = np.zeros((order, order, n, n), dtype=self._dtype)
                for p, q in itertools.combinations(range(order), 2):
                    couplings[p, q] = self._leaving(vectors, [p, q])
                    couplings[q, p] = couplings[p, q].T
            found = np.vdot(vectors[:, 0], fibres[:, 0]).item(), fibres, couplings
            self._contractions = vectors.tobytes(), depth, found
        return found  # type: ignore[no-any-return]

    def _leaving(self, vectors: Array, free: list[int]) -> Array:
        others = np.delete(vectors, free, axis=1)
        parts = split(self.tensor.values, self.order, divisor(self.tensor), others, len(free))
        # The split has the free modes last, and another basis for the others.
        moves = sum(vectors.shape[1] - len(free) + k - mode for k, mode in enumerate(free))
        factor = (-1) ** moves * np.linalg.det(others.conj().T @ parts.inner)
        if len(free) == 1:
            return np.asarray(factor * parts.outer @ parts.singles[0])
        return np.asarray(factor * parts.outer @ parts.doubles[0] @ parts.outer.T)

    def _as_point(self, matrix: Array) -> list[Array]:
        shape = (-1,) if self._dtype.kind == "f" else (-1, 1)
        return [column.reshape(shape).copy() for column in matrix.T]

    def named_starts(self) -> Mapping[str, Callable[[np.random.Generator], list[Array]]]:
        def in_vectors(name: str) -> Callable[[np.random.Generator], list[Array]]:
            return lambda rng: self._as_point(self._span.start(name, seed=rng))

        return {name: in_vectors(name) for name in self._span.named_starts()}

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[list[Array]]:
        return map(self._as_point, self._span.further_starts(rng))

    def checked_point(self, point: ArrayLike) -> list[Array]:
        if isinstance(point, list | tuple) and len(point) == self.order:
            point = np.column_stack(point)
        self._span.checked_point(point)
        matrix = finite_array(point, "the start")
        matrix = matrix.real if self._dtype.kind == "f" else matrix.astype(complex)
        return self._as_point(matrix / np.linalg.norm(matrix, axis=0))

    def bounds(self, run: Run | None = None, *, free: bool = False) -> Iterable[Certificate]:
        return self._span.bounds(run and self._of_span(run), free=free)

    def result(self, run: Run) -> Result[AntisymmetricTensor]:
        return dataclasses.replace(self._span.result(self._of_span(run)), point=run.point)

    def _of_span(self, run: Run) -> Run:
        return Run.from_run(run, point=_basis(list(run.point)))

    def columns(self, point: list[Array]) -> list[Array]:
        """See `Fibres`."""
        return [vector.reshape(-1) for vector in point]

    def fibres(self, point: list[Array], column: int) -> tuple[Array, Array]:
        """See `Fibres`."""
        return self._span.fibres(np.column_stack(point), column)


def _basis(point: list[Array]) -> Array:
    return np.linalg.qr(np.column_stack(point))[0]


def _tangential(vectors: Array, steps: Array) -> Array:
    return np.asarray(steps - vectors * np.sum(vectors.conj() * steps, axis=0))
