"""Search for a witness: the combination Q of relations with the least top eigenvalue of M + Q.

This is the dual of the semidefinite relaxation, but it is not solved from scratch. If the known
optimum x, of value 1, is the global one, a perfect witness has (M + Q) x = x and no eigenvalue
above 1 across x. So the first stage minimises the squared distance from

    (M + Q) x = x,    every eigenvalue across x at most 1 - margin,

which is convex in Q, with a gradient from the eigenpairs above 1 - margin alone. Where the optimum
is unique, some margin can be met, and the gap falls to rounding in a few dozen steps.

Where optima tie, x is not the best, or the relaxation is not exact, the second stage goes on from
there with the augmented Lagrangian method, which needs none of that. Each iterate of either stage
is a witness, and nothing here has to be trusted.

For complex factors, singular values take the place of eigenvalues.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from stiefel_anti._proofs.descent import Descent, Trial
from stiefel_anti._proofs.forms import ROUNDOFF, Form
from stiefel_anti._support.typing import Array

_MARGINS = 0.03 * 0.1 ** np.arange(12)
# Single precision finds the eigenpairs for margins above this.
_SINGLE = 1e-4
# A margin is given up when the relations can remove only this share of what exceeds it.
_SETTLED = 0.1
# The gap lags behind a margin if it is this many times as large.
_LAG = 3
# The first stage is then given up once that share is this small.
_STUCK = 0.02
# The trace of the first multiplier of the second stage.
_TRACE = 0.1
# The trace shrinks by this factor after a round that did not shorten the distance as much.
_SHRINK = 0.3
# The second stage ends when no more than about this share of the gap is left to gain.
_LEFT = 0.02
# Coordinates are scaled if the diagonal of 1 - M varies by more than this factor.
_GRADED = 10
_MOST_STEPS = 500


class Relaxation:
    """The search on one form. `gap` estimates the least so far, relative to the known optimum."""

    def __init__(self, form: Form) -> None:
        self.form, self.gap, size = form, math.inf, len(form.matrix)
        self._unit = form.anchor @ form.matrix @ form.anchor
        self._matrix = form.matrix / self._unit
        places = [(rows.ravel(), columns.ravel()) for rows, columns, _ in form.relations]
        rows, columns = np.hstack([np.zeros((2, 0), dtype=np.int64), *places])
        self._entries, self._mirrors = rows * size + columns, columns * size + rows
        self._best = np.zeros(len(rows), dtype=self._matrix.dtype)

        # Where the error is small, so are many entries of 1 - M. Scaling its rows and columns to a
        # unit diagonal keeps the signs of its eigenvalues, and saves hundreds of steps.
        least = max(form.total / abs(self._unit) ** form.power - 1, 1e-13)
        diagonal = np.maximum(1 - self._matrix.diagonal().real, 0) + least
        self._scales, self._bases = np.ones(size), list[Array]()
        if np.isrealobj(self._matrix) and diagonal.max() > _GRADED * diagonal.min():
            self._scales, identity = diagonal**-0.5, np.eye(size)
            scaling = np.outer(self._scales, self._scales)
            self._matrix = identity + (self._matrix - identity) * scaling
            for rows, columns, projector in form.relations:
                values, vectors = np.linalg.eigh(projector)
                weights = 1 / (self._scales[rows] * self._scales[columns])
                self._bases.append(np.linalg.qr(weights[:, :, None] * vectors[:, values > 0.5])[0])

    def witness(self) -> Array:
        """The best Q so far."""
        scaled = self._plus(np.zeros_like(self._matrix), self._on_relations(self._best.copy()))
        return np.asarray(scaled * (self._unit / np.outer(self._scales, self._scales)))

    def steps(self, tolerance: float) -> Iterator[Array]:
        """Take steps until the gap is within `tolerance` or can shrink no more.

        Each is one eigendecomposition, and yields up to three rows near the x of good subspaces.
        """
        shrunk = self._scales.max() ** -2  # a scaled gap is about this much smaller in truth
        goal = max(tolerance, ROUNDOFF) / min(1, 30 * shrunk)
        least = math.inf
        for step in itertools.islice(self._stages(goal), _MOST_STEPS):
            if step.gap < least:
                self._best, least, self.gap = step.coefficients, step.gap, step.gap * shrunk
            yield step.vectors.T[::-1][:3] * self._scales
            if least <= goal:
                return

    def _stages(self, goal: float) -> Iterator[Trial]:
        descent = Descent(self._best)
        for margin in _MARGINS:
            for step in descent.trials(functools.partial(self._anchored, margin)):
                yield step
                lags = step.gap > _LAG * margin
                if np.linalg.norm(step.gradient) < (_STUCK if lags else _SETTLED) * step.distance:
                    break
            if lags:
                break
        trace, last = _TRACE, math.inf
        multiplier = np.outer(trace * self.form.anchor, self.form.anchor)
        while True:
            for step in descent.trials(functools.partial(self._augmented, multiplier, trace)):
                yield step
                infeasible = np.linalg.norm(step.gradient) / trace
                if infeasible <= 2 * step.distance:
                    break
            if step.distance + infeasible < _LEFT * max(step.gap, goal):
                return
            slow = step.distance > max(_SHRINK * last, _LEFT * step.gap)
            shrink = _SHRINK if slow and trace > 1e-9 else 1.0
            multiplier, trace, last = shrink * step.surplus, shrink * trace, step.distance

    def _anchored(self, margin: float, coefficients: Array) -> Trial:
        """The squared distance from the first stage's aim."""
        matrix, anchor = self._plus(self._matrix.copy(), coefficients), self.form.anchor
        support = np.flatnonzero(anchor)
        image = anchor[support] @ matrix[support]
        residual = image - anchor
        matrix[support] -= np.outer(anchor[support], image)  # this leaves the part across x
        matrix[:, support] -= np.outer(residual, anchor[support])
        if margin > _SINGLE:
            matrix = matrix.astype(np.complex64 if np.iscomplexobj(matrix) else np.float32)
        values, left, right = _above(matrix, 1 - margin)
        excess = values - (1 - margin)
        surplus = (left * excess.astype(matrix.dtype)) @ right.conj().T
        surplus[support] += np.outer(anchor[support], residual)
        surplus[:, support] += np.outer(residual, anchor[support])
        blur = 4 * float(np.finfo(matrix.dtype).eps)
        top, coupling = excess.max(initial=0) - margin + blur, float(np.linalg.norm(residual))
        gap = (top + math.hypot(top, 2 * coupling)) / 2
        distance = math.sqrt(excess @ excess + 2 * coupling**2)
        noise, gradient = blur * excess.sum(), self._gradient(surplus)
        return Trial(coefficients, distance**2 / 4, noise, gradient, surplus, distance, gap, right)

    def _augmented(self, multiplier: Array, trace: float, coefficients: Array) -> Trial:
        """The augmented Lagrangian, at the level that gives the next multiplier the same trace."""
        matrix = self._plus(self._matrix + multiplier, coefficients)
        values, left, right = _above(matrix, 1 - 1.01 * trace)
        level = np.max((np.cumsum(values[::-1] - 1) - trace) / np.arange(1, len(values) + 1))
        above = values - 1 > level
        excess, left, right = values[above] - 1 - level, left[:, above], right[:, above]
        surplus = (left * excess) @ right.conj().T
        distance = float(np.linalg.norm(surplus - multiplier))
        value, gradient = trace * level / 2 + excess @ excess / 4, self._gradient(surplus)
        gap = max(level + distance, 0)
        return Trial(coefficients, value, 1e-14 * trace, gradient, surplus, distance, gap, right)

    def _gradient(self, surplus: Array) -> Array:
        return self._on_relations(surplus.ravel()[self._entries].astype(self._matrix.dtype))

    def _plus(self, matrix: Array, coefficients: Array) -> Array:
        """Add Q, in place."""
        matrix.ravel()[self._entries] += coefficients
        matrix.ravel()[self._mirrors] += coefficients
        return matrix

    def _on_relations(self, entries: Array) -> Array:
        """Project, in place, on the combinations of relations."""
        start = 0
        for index, (rows, _, projector) in enumerate(self.form.relations):
            part = entries[start : start + rows.size].reshape(rows.shape)
            if self._bases:
                basis = self._bases[index]
                part -= np.einsum("gek,gk->ge", basis, np.einsum("gek,ge->gk", basis, part))
            else:
                part -= part @ projector
            start += rows.size
        return entries


def _above(matrix: Array, level: float) -> tuple[Array, Array, Array]:
    """The eigenvalues or singular values above `level`, increasing, with left and right vectors."""
    is_complex = np.iscomplexobj(matrix)
    hermitian, floor = (matrix.conj().T @ matrix, level**2) if is_complex else (matrix.T, level)
    try:
        values, vectors = scipy.linalg.eigh(hermitian, subset_by_value=(floor, np.inf))
    except np.linalg.LinAlgError:  # inverse iteration can fail in a tight cluster
        values, vectors = np.linalg.eigh(hermitian)
        values, vectors = values[values > floor], vectors[:, values > floor]
    if not is_complex:
        return values.astype(float), vectors, vectors
    return np.sqrt(values.astype(float)), matrix @ vectors / np.sqrt(values), vectors
