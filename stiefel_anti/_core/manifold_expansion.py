"""The expansion of any cost, from its Riemannian derivatives and its manifold alone."""

from typing import Any, cast

import numpy as np

from stiefel_anti._core.expansion import EPSILON, Expansion, P
from stiefel_anti._core.points import flattened, parts_of, unflattened
from stiefel_anti._core.problem import Differentiable
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array

# With at most this many coordinates the Hessian is formed when its eigenvalues are needed.
_SMALL_DIMENSION = 40


class ManifoldExpansion(Expansion[P]):
    """The coordinates are the entries of a tangent vector, so some lead off the manifold.

    `fit` is given if the value is a squared error: the expansion of the approximation that the
    point stands for, whose error may be smaller.
    """

    def __init__(
        self, cost: Differentiable, point: P, value: float, fit: Expansion[Any] | None = None
    ) -> None:
        self._cost = cost
        if fit is None:
            super().__init__(point, value)
        else:
            super().__init__(point, value, fit.kept)
            self.discarded = fit.discarded
            self.noise += 30 * EPSILON * value

    @lazy
    def _slope(self) -> Array:
        gradient = self._cost.gradient(self.point)
        vector = self.coordinates(gradient)
        length = self._cost.manifold.norm(self.point, self.tangent(vector))
        if abs(length - np.linalg.norm(vector)) > 1e-6 * length + 1e-14:
            raise ValueError(
                f"{self._cost.manifold} does not measure tangent vectors by their entries, as "
                "Grassmann, Stiefel, Sphere, Euclidean and their products do; use one of those"
            )
        return vector

    def slope(self) -> Array:
        return self._slope

    def product(self, vector: Array) -> Array:
        tangent = self.tangent(vector)
        product = self.coordinates(self._cost.hessian_product(self.point, tangent))
        # Directions off the manifold get a positive curvature, so that they hide no saddle.
        return np.asarray(product + self.hessian_size * (vector - flattened(tangent, self.point)))

    def matrix(self) -> Array | None:
        size = len(self._slope)
        return np.array([*map(self.product, np.eye(size))]) if size <= _SMALL_DIMENSION else None

    def occupations(self) -> Array:
        return np.full(len(self._slope), self.kept if self.is_squared_error else 1.0)

    def tangent(self, vector: Array) -> P:
        return cast(P, self._cost.manifold.projection(self.point, unflattened(vector, self.point)))

    def coordinates(self, tangent: P) -> Array:
        given, wanted = len(parts_of(tangent)), len(parts_of(self.point))
        if isinstance(self.point, list) and given > wanted:  # pymanopt would drop the rest
            raise ValueError(
                f"a derivative has {given} parts, and the point {wanted}; + and * join lists, so "
                "first make each a tangent vector with manifold.projection(point, parts)"
            )
        return flattened(self._cost.manifold.projection(self.point, tangent), self.point)

    def retracted(self, vector: Array) -> P:
        return cast(P, self._cost.manifold.retraction(self.point, self.tangent(vector)))

    def gain(self, other: Expansion[Any]) -> float:
        return self.value - other.value

    def rough_gain(self) -> float:
        """Without occupations that describe the Hessian, only the real step can tell."""
        return self.step(1.0).predicted_gain

    def redrawn(self, rng: np.random.Generator) -> P | None:
        base = self._cost.base
        return None if base is None else cast(P, base.expand(self.point, 1).redrawn(rng))
