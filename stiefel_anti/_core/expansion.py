"""A cost near one point: value, gradient and Hessian in well-scaled real coordinates."""

import abc
import math
from collections import Counter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.random import default_rng

from stiefel_anti._core import curvature
from stiefel_anti._kernels.conjugate_gradients import Solution, truncated_cg
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array

P = TypeVar("P")

EPSILON = float(np.finfo(float).eps)
# A column is unused if it holds less than this share of what is at stake.
_UNUSED = 1e-6
# A typical change is that between poor points. Optima differ by less, so this share is at stake.
STAKE_SHARE = 1e-3


def rounding(size: float) -> float:
    """How far rounding moves the squared norm `size` of a part of a unit tensor."""
    return 30 * EPSILON * (math.sqrt(size) + 30 * EPSILON)


class Step(NamedTuple):
    """A step in scaled coordinates, what the model gains by it, and whether the radius ended it."""

    vector: Array
    predicted_gain: float
    at_boundary: bool


class Expansion(abc.ABC, Generic[P]):
    """The second-order Taylor model of a cost at a point, with a preconditioner.

    A subclass gives the derivatives in orthonormal real coordinates of the tangent space, through
    the abstract methods. Solvers use *scaled* coordinates s instead, which stand for the plain ones
    S s. In them the Hessian should be near `hessian_size` times the identity, and a step of length
    1 should be a long one. By default S is diagonal and comes from `occupations`; for any other S
    override `scaled_to_plain` and its transpose `plain_to_scaled`.

    Parameters
    ----------
    point : ndarray or list of ndarray
        Where the cost is expanded.
    value : float
        The cost there.
    kept : float, optional
        Only if the value is a squared relative error: the share of the squared norm that is kept.
        The scale then follows from the two shares. Otherwise call `judge_against` to declare it,
        or leave it to the `Cost`.

    Attributes
    ----------
    discarded, kept : float
        The shares of the input's squared norm that the approximation loses and keeps, each accurate
        also when it is tiny. They are NaN if the point stands for no approximation.
    typical_change : float
        The unit of the gradient, which `tol` refers to. It is 1 for a squared relative error.
    stake : float
        The size against which changes of the cost are judged. For a squared relative error it is
        the smaller of the two shares.
    noise, gradient_noise : float
        How much rounding changes the cost, and the gradient norm that it leaves at an optimum.
    counts : Counter or None
        Where the driver counts Hessian products.
    """

    counts: Counter[str] | None = None
    discarded = kept = math.nan
    typical_change, gradient_noise = 1.0, 0.0
    is_squared_error = has_declared_scale = False

    def __init__(self, point: P, value: float, kept: float = math.nan) -> None:
        self.point, self.value = point, value
        self.stake, self.noise = STAKE_SHARE, rounding(1)
        if not math.isnan(kept):
            self.discarded, self.kept, self.is_squared_error = max(value, 0.0), kept, True
            self.stake = max(min(value, kept), 0.0)
            self.noise = rounding(self.stake)

    def judge_against(
        self, typical_change: float, *, stake: float | None = None, noise: float | None = None
    ) -> None:
        """Declare the scale, in the units of the cost and whatever constant is added to it.

        By default a thousandth of the typical change is at stake, and the noise is its rounding.
        The rounding of the value itself is added to the noise.
        """
        self.typical_change = typical_change
        self.stake = STAKE_SHARE * typical_change if stake is None else stake
        self.noise = rounding(1) * typical_change if noise is None else noise
        self.noise += 4 * EPSILON * abs(self.value)
        self.gradient_noise = max(self.gradient_noise, 10 * rounding(1) * typical_change)
        self.is_squared_error, self.has_declared_scale = False, True

    @abc.abstractmethod
    def slope(self) -> Array:
        """The gradient."""

    @abc.abstractmethod
    def product(self, vector: Array) -> Array:
        """The Hessian times a vector."""

    def matrix(self) -> Array | None:
        """The Hessian, if it is worth forming."""
        return None

    @abc.abstractmethod
    def tangent(self, vector: Array) -> P:
        """The tangent vector at `point` that has these coordinates."""

    @abc.abstractmethod
    def coordinates(self, tangent: P) -> Array:
        """The inverse of `tangent`; what does not change the cost is dropped."""

    @abc.abstractmethod
    def retracted(self, vector: Array) -> P:
        """The end of the geodesic with these coordinates, at least to second order."""

    def occupations(self) -> Array:
        """For each coordinate, the share of the squared norm in the column that it moves.

        Each scaled coordinate is multiplied by its root. Singular values over many decades then
        still give a Hessian with entries of one size. By default all are 1.
        """
        return np.ones(len(self.slope()))

    def scaled_to_plain(self, step: Array) -> Array:
        """S times a vector of scaled coordinates. There are as many of them as plain ones."""
        return self._scale * step

    def plain_to_scaled(self, slope: Array) -> Array:
        """The transpose of S times a gradient."""
        return self._scale * slope

    def without_redundancy(self, step: Array) -> Array:
        """The orthogonal projection that removes the scaled directions which S maps to zero."""
        return step

    @lazy
    def scaling_weights(self) -> Array:
        """The occupations as the default S uses them."""
        # No coupling in the Hessian is much larger than what is at stake, so weights below that
        # would only stretch the trust region.
        return self.occupations() + (self.stake / self.typical_change + rounding(0))

    @lazy
    def hessian_size(self) -> float:
        """The typical eigenvalue of the scaled Hessian."""
        return self.typical_change * float(self.scaling_weights.min(initial=1))

    @property
    def curvature_scale(self) -> float:
        """The size beside which an eigenvalue of the scaled Hessian may count as zero."""
        if self.is_squared_error:
            return self.stake
        return min(self.stake / STAKE_SHARE, self.typical_change)

    @property
    def is_exact_fit(self) -> bool:
        """Whether the value is an error that cannot be told from zero."""
        return self.is_squared_error and self.value <= rounding(0)

    @lazy
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient, without scaling."""
        slope = self.slope()
        return math.sqrt(slope @ slope)

    def has_small_gradient(self, tol: float) -> bool:
        """Whether the gradient is at most `tol` typical changes, or is only rounding."""
        return self.gradient_norm <= max(tol * self.typical_change, self.gradient_noise)

    @lazy
    def scaled_gradient(self) -> Array:
        """The gradient in scaled coordinates."""
        return self.plain_to_scaled(self.slope())

    def scaled_hessian(self, step: Array) -> Array:
        """The Hessian times a step, in scaled coordinates."""
        if self.counts is not None:
            self.counts["hessian"] += 1
        return self.plain_to_scaled(self.product(self.scaled_to_plain(step)))

    def moved(self, step: Array) -> P:
        """The point that a step in scaled coordinates leads to."""
        return self.retracted(self.scaled_to_plain(step))

    def gain(self, other: "Expansion[Any]") -> float:
        """How much lower the cost is at `other`; for an error, from the more accurate share."""
        if self.is_squared_error and other.is_squared_error and self.kept <= self.value:
            return other.kept - self.kept
        return self.value - other.value

    def step(self, radius: float, tol: float = 0.0) -> Step:
        """Minimise the model within a radius, as accurately as quadratic convergence needs.

        It is solved no further than would bring the gradient norm well below `tol`.
        """
        gradient = self.scaled_gradient
        size = math.sqrt(gradient @ gradient)
        if size < 1e-100:
            return Step(np.zeros_like(gradient), 0.0, False)
        enough = max(size / self.hessian_size, 0.1 * tol / self.gradient_norm)
        target = (size * min(0.1, max(enough, 1e-6))) ** 2
        return Step(*self.solve_model(0.0, gradient, float(radius), target, 2 * len(gradient))[:3])

    def solve_model(
        self, shift: float, gradient: Array, radius: float, target: float, limit: int
    ) -> Solution:
        """Minimise g s + s (H + shift) s / 2 in scaled coordinates, by conjugate gradients.

        They stop at the radius, at a squared residual of `target`, or after `limit` products.
        """
        return truncated_cg(self.scaled_hessian, shift, gradient, radius, target, limit)

    def rough_gain(self) -> float:
        """What a Newton step would gain if the scaled Hessian were twice `hessian_size`."""
        gradient = self.scaled_gradient
        gain = float(gradient @ gradient) / (4 * self.hessian_size)
        return min(gain, self.value) if self.is_squared_error else gain

    @lazy
    def negative_curvature(self) -> tuple[float, Array] | None:
        """The scaled Hessian's lowest eigenvalue and its vector, if that is clearly negative."""
        gradient = self.scaled_gradient
        if not len(gradient) or self.is_exact_fit:
            return None
        # Along a family of equally good points the curvature is of the size of the gradient.
        flat = min(10 * math.sqrt(gradient @ gradient), 1e-3 * self.curvature_scale)
        # A constant that is added to a cost blurs its value, but not its derivatives.
        noise = self.noise if self.is_squared_error else rounding(1) * self.typical_change
        margin = 1e-7 * self.curvature_scale + flat + 100 * noise
        is_diagonal = type(self).scaled_to_plain is Expansion.scaled_to_plain
        if is_diagonal and (matrix := self.matrix()) is not None:
            return curvature.negative_in_matrix(self._scale[:, None] * matrix * self._scale, margin)
        probe = self.without_redundancy(default_rng(curvature.SEED).standard_normal(len(gradient)))
        if curvature.passes_probe(self.solve_model, probe, margin):
            return None
        return curvature.negative_in_operator(self.scaled_hessian, probe, margin, self.hessian_size)

    def redrawn(self, rng: np.random.Generator) -> P | None:
        """The point with the columns that its core does not use turned at random, if it has any."""
        unused = self.occupations() <= _UNUSED * self.stake / self.typical_change + rounding(0)
        if self.is_exact_fit or not unused.any():
            return None
        vector = unused * rng.standard_normal(len(unused))
        return self.retracted(vector * (2 / math.sqrt(vector @ vector)))

    @lazy
    def _scale(self) -> Array:
        return np.sqrt(self.hessian_size / self.typical_change / self.scaling_weights)
