"""The expansion of the cost of a sum, whose coefficients follow the terms.

Let r be the residual, held fixed, and h_k the derivative of <term k|r> by the conjugate of X_k.
The coefficients are optimal, so the gradient is -2 conj(c_k) h_k. The Hessian adds the changes of
c and of r, and 2 shift |c_k|^2 X_k from the curvature of the manifold.

Terms that share orbitals are strongly coupled. For steps that leave the span of all terms, the
Hessian near a good fit is the Gram matrix of the terms with one particle removed, which is the
matrix of alternating least squares. The scaled coordinates whiten it.
"""

import math
from typing import Any

import numpy as np

from stiefel_anti._core.expansion import EPSILON, Expansion, Step, rounding
from stiefel_anti._core.points import as_vector
from stiefel_anti._sums.fit import Fit
from stiefel_anti._sums.pairs import TermPairs, Terms, adjoint, gram, mixed
from stiefel_anti._sums.target import Target
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array

# 1 - kept has an absolute error near 1e-16, so it serves only while it is this large.
_ACCURATE_DIFFERENCE = 1e-4
# In the scaling no term counts as less than this share of what is at stake.
_WEAKEST = 1e-3
# Nor does a combination of one-hole functions count as less than this share of a single one.
_DEPENDENT = 1e-2
# A gain below this many roundings of the cost cannot be measured.
_MEASURABLE = 30
# Such a step is damped by this multiple of the gradient norm.
_DAMPING = 10
# A more accurate step would not get further along a curved valley.
_FORCING = 1e-2


def stacked(point: list[Array], factors: int) -> list[Array]:
    """From a point, which lists the factors term by term, to one stack for each factor."""
    return [np.array(point[first::factors]) for first in range(factors)]


def listed(terms: Terms) -> list[Array]:
    """The inverse of `stacked`."""
    return [factor for term in zip(*terms, strict=True) for factor in term]


class SumExpansion(Expansion[list[Array]]):
    """The coordinates are the entries of X, factor by factor and then term by term."""

    _last_step: tuple[float, Step] | None = None

    def __init__(self, target: Target, terms: Terms, ridge: float, depth: int) -> None:
        self._terms, self._overlaps = terms, target.overlaps(terms, depth)
        self._inner = inner = self._overlaps.inner
        self._gram = gram(inner, inner)
        self.fit = fit = Fit(self._gram, self._overlaps.values, ridge)
        spread = max(1.0, float(np.abs(fit.scaled).sum())) ** 2
        kept = fit.kept if target.norm else 1.0
        summed = target.discarded(inner, fit.scaled) if kept > 1 - _ACCURATE_DIFFERENCE else None
        blur = 4 * EPSILON * spread * kept if summed is None else 0.0
        # What a difference cannot resolve must not pass for an exact fit.
        discarded = max(1 - kept, 2 * blur) if summed is None else summed
        super().__init__(listed(terms), discarded + fit.penalty, kept)
        self.discarded, self.noise = discarded, spread**0.5 * self.noise + blur
        self._least_visible = max(30 * spread * rounding(0), 2 * blur)

    def coefficients(self) -> Array:
        """Those of the sum with the error `discarded`, for the columns of `point` as they are."""
        phases = np.prod([np.linalg.det(turn) for turn in self._turns], axis=0)
        return np.asarray(self.fit.scaled * phases.conj())

    @lazy
    def _turns(self) -> list[Array]:
        return [adjoint(inner) @ own for inner, own in zip(self._inner, self._terms, strict=True)]

    @lazy
    def _pairs(self) -> TermPairs:
        return TermPairs(self._inner, self._inner, self.fit.coefficients)

    @lazy
    def _slopes(self) -> list[Array]:
        return self._overlaps.slopes()

    @lazy
    def _forces(self) -> list[Array]:
        if len(self._gram) == 1:
            return self._slopes
        return self._overlaps.less(self._slopes, self._pairs.gradient)

    def slope(self) -> Array:
        weights = -2 * self.fit.coefficients.conj()[:, None, None]
        return _vector([weights * force for force in self._forces])

    def product(self, vector: Array) -> Array:
        steps, overlaps, fit = self._steps(vector), self._overlaps, self.fit
        of_input = sum(
            np.einsum("kai,kai->k", x.conj(), g) for x, g in zip(steps, self._slopes, strict=True)
        )
        if len(self._gram) == 1:  # most products are spent on a new term, which has no partners
            change = fit.change(np.asarray(of_input))
            moves = zip(overlaps.product(steps), steps, strict=True)
            forces = [move - fit.coefficients * step for move, step in moves]
        else:
            of_sum, turning = self._pairs.changes(overlaps.ambient(steps), both=True)
            change = fit.change(of_input - of_sum)
            turning = [*map(np.add, turning, self._pairs.gradient_for(change))]
            forces = overlaps.less(overlaps.product(steps), turning)
        c, dc = fit.coefficients.conj()[:, None, None], change.conj()[:, None, None]
        bending = fit.shift * np.abs(c) ** 2
        parts = zip(steps, self._forces, forces, strict=True)
        return 2 * _vector([bending * x - dc * h - c * dh for x, h, dh in parts])

    def _steps(self, vector: Array) -> list[Array]:
        entries, steps = vector.view(self._inner[0].dtype), []
        for terms, n, particles in (inner.shape for inner in self._inner):
            size = terms * (n - particles) * particles
            steps.append(entries[:size].reshape(terms, n - particles, particles))
            entries = entries[size:]
        return steps

    def occupations(self) -> Array:
        squares, parts = np.abs(self.fit.coefficients) ** 2, self._gram.itemsize // 8
        sizes = [parts * size * (n - size) for _, n, size in (x.shape for x in self._inner)]
        return np.concatenate([squares.repeat(size) for size in sizes])

    def tangent(self, vector: Array) -> list[Array]:
        return listed([*map(np.matmul, self._overlaps.ambient(self._steps(vector)), self._turns)])

    def coordinates(self, tangent: list[Array]) -> Array:
        parts = zip(stacked(tangent, len(self._inner)), self._turns, strict=True)
        return _vector(self._overlaps.outside(change @ adjoint(turn) for change, turn in parts))

    def retracted(self, vector: Array) -> list[Array]:
        # The chart itself is a retraction of second order.
        changes = self._overlaps.ambient(self._steps(vector))
        return listed([np.linalg.qr(x + y)[0] for x, y in zip(self._inner, changes, strict=True)])

    def gain(self, other: Expansion[Any]) -> float:
        if self.value < self.kept or not isinstance(other, SumExpansion):
            return self.value - other.value
        return (other.kept - self.kept) - (other.fit.penalty - self.fit.penalty)

    @property
    def is_exact_fit(self) -> bool:
        return self.value <= self._least_visible

    @property
    def curvature_scale(self) -> float:
        return self.hessian_size

    @property
    def _floor(self) -> float:
        return _WEAKEST * self.stake + rounding(0)

    @lazy
    def scaling_weights(self) -> Array:
        return self.occupations() + self._floor

    @lazy
    def _mixing(self) -> list[Array]:
        """For each factor, the inverse root of the one-hole Gram matrix with a unit diagonal."""
        c, roots = self.fit.coefficients, []
        sizes = np.sqrt(np.abs(c) ** 2 + self._floor)
        for weighted in self._pairs.weighted:
            terms, size = weighted.shape[1:3]
            blocks = weighted * np.outer(c.conj() / sizes, 1 / sizes)[..., None, None]
            matrix = blocks.transpose(1, 2, 0, 3).reshape(terms * size, terms * size)
            np.fill_diagonal(matrix, 1)
            values, vectors = np.linalg.eigh(matrix)
            root = vectors / np.sqrt(np.abs(values) + _DEPENDENT) @ vectors.conj().T
            roots.append(root.reshape(terms, size, terms, size).transpose(2, 0, 1, 3).copy())
        return roots

    def _mixed(self, vector: Array) -> Array:
        if len(self._gram) == 1:
            return vector
        changes = self._overlaps.ambient(self._steps(vector))
        return _vector(self._overlaps.outside(map(mixed, changes, self._mixing)))

    def rough_gain(self) -> float:
        """Terms that nearly cancel have directions far softer and stiffer than the scaling."""
        return self.step(1.0).predicted_gain

    def step(self, radius: float, tol: float = 0.0) -> Step:
        """The driver and Newton's method ask for the same step, and must judge it alike."""
        if self._last_step is not None:
            known, step = self._last_step
            if known == radius or (not step.at_boundary and np.linalg.norm(step.vector) < radius):
                return step
        step = self._new_step(radius)
        step = step._replace(predicted_gain=min(step.predicted_gain, self.value))
        self._last_step = radius, step
        return step

    def _new_step(self, radius: float) -> Step:
        """Where rounding hides the gain, a step is judged by whether it lowers the gradient.

        A long move along a curved valley raises it by about its square, so such moves are damped.
        """
        gradient, hidden = self.scaled_gradient, _MEASURABLE * self.noise
        size = float(np.linalg.norm(gradient))

        def damped(shift: float) -> Step:
            target = (_FORCING * size) ** 2
            return Step(*self.solve_model(shift, gradient, radius, target, 2 * len(gradient))[:3])

        if 0 < size**2 < 3 * hidden * self.hessian_size:
            step = damped(_DAMPING * size)
        else:
            step = damped(0.0) if 0 < size < _FORCING * self.hessian_size else super().step(radius)
        if step.predicted_gain < hidden and step.vector @ step.vector > size:
            return damped(math.sqrt(size))._replace(predicted_gain=step.predicted_gain)
        return step

    def scaled_to_plain(self, step: Array) -> Array:
        return super().scaled_to_plain(self._mixed(step))

    def plain_to_scaled(self, slope: Array) -> Array:
        return self._mixed(super().plain_to_scaled(slope))


def _vector(steps: Terms) -> Array:
    return np.concatenate([as_vector(step) for step in steps])
