"""The expansion of a tensor's cost, whose steps are a few compiled calls."""

import functools
import math

import numpy as np

from stiefel_anti._core.expansion import rounding
from stiefel_anti._core.points import as_vector
from stiefel_anti._core.subspace import GrassmannExpansion, SubspaceExpansion, amplitudes_of
from stiefel_anti._kernels.conjugate_gradients import Solution, truncated_cg
from stiefel_anti._kernels.hessian import (
    LONGEST_SERIES,
    Hessian,
    arranged,
    geodesic,
    hessian_product,
    places,
)
from stiefel_anti._kernels.spectrum import density_basis
from stiefel_anti._kernels.split import Split
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array

_HUGE_BLOCKS = 1 << 18


def expansion_of(
    parts: Split, order: int, depth: int, point: Array, value: float, kept: float
) -> GrassmannExpansion:
    """The Hessian is formed only where its blocks are huge, and larger than it is."""
    n, rank = parts.inner.shape
    sets = math.comb(rank, order - 2)
    if not depth or sets * n**2 > max(((n - rank) * rank) ** 2, _HUGE_BLOCKS):
        return SubspaceExpansion(point, value, kept, functools.partial(amplitudes_of, parts, order))
    return TensorExpansion(parts, order, point, value, kept)


class TensorExpansion(GrassmannExpansion):
    """The derivatives from a `Split`, with products by the Hessian taken from its blocks."""

    def __init__(self, parts: Split, order: int, point: Array, value: float, kept: float) -> None:
        super().__init__(point, value, kept)
        self._parts, self.outer = parts, parts.outer
        full, half, self._places = places(parts.inner.shape[1], order)
        self._inside, self._density, self._slope, self._mixed, self._outer_density = arranged(
            parts.core, parts.singles, full, half[: len(parts.doubles)]
        )
        # Scoring a point needs no more than this, so the natural basis can wait.
        self.gradient_norm = math.sqrt(np.vdot(self._slope, self._slope).real)

    @lazy
    def _natural(self) -> tuple[Array, Array]:
        """The unitary that diagonalizes rho_ii, and its eigenvalues."""
        return density_basis(self._inside.T, self._density)

    @lazy
    def natural_occupations(self) -> Array:
        return self._natural[1]

    @lazy
    def inner(self) -> Array:
        return np.asarray(self._parts.inner @ self._natural[0])

    @lazy
    def slope_matrix(self) -> Array:
        return np.asarray(self._slope @ self._natural[0])

    @lazy
    def hessian_size(self) -> float:
        return min(float(self.natural_occupations[-1]) + (self.stake + rounding(0)), 1.0)

    @lazy
    def _column_scale(self) -> Array:
        """The scaling of `Expansion`, which here is the same down each column."""
        return np.sqrt(self.hessian_size / (self.natural_occupations + (self.stake + rounding(0))))

    @lazy
    def scaled_gradient(self) -> Array:
        return as_vector(self.slope_matrix * self._column_scale)

    def product(self, vector: Array) -> Array:
        unscaled = self._hessian._replace(scale=np.ones_like(self._column_scale))
        return as_vector(hessian_product(unscaled, self.as_matrix(np.array(vector))))

    def moved(self, step: Array) -> Array:
        x = self.as_matrix(step) * self._column_scale
        if math.sqrt(step @ step) > LONGEST_SERIES:
            return self.retracted(as_vector(x))
        return geodesic(self.inner, self._outer, x)

    def solve_model(
        self, shift: float, gradient: Array, radius: float, target: float, limit: int
    ) -> Solution:
        solution = truncated_cg(self._hessian, shift, gradient, radius, target, limit)
        if self.counts is not None:
            self.counts["hessian"] += solution.products
        return solution

    @lazy
    def _outer(self) -> Array:
        return self.outer.copy()

    @lazy
    def _hessian(self) -> Hessian:
        sets, size, _ = self._parts.doubles.shape
        outer = self._outer if size == len(self.outer) else self._outer[:0]
        return Hessian(
            self._inside,
            self._parts.singles,
            self._mixed.reshape(sets * len(self._density), self.outer.shape[1]),
            self._outer_density,
            self._parts.doubles.reshape(sets * size, size),
            outer,
            outer.conj(),
            self._places,
            *self._natural,
            self._column_scale,
        )
