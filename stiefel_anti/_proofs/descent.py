"""L-BFGS as a generator, for the convex functions of the relaxation, whose values are dear."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stiefel_anti._support.typing import Array

# So many steps shape the next one, and a step is shortened at most so often.
_MEMORY, _TRIES = 12, 10


class Trial(NamedTuple):
    """One trial of the relaxation's Q, in units of the known optimum's value."""

    coefficients: Array  # the entries of Q that the relations name
    value: float
    noise: float  # how far rounding can have moved the value
    gradient: Array
    surplus: Array  # the matrix that `gradient` is the projection of
    distance: float  # of that from the last multiplier, or from zero
    gap: float  # about how far the top eigenvalue of M + Q is above 1
    vectors: Array  # the eigenvectors of `surplus`, the top one last


class Descent:
    """Keeps its point and its curvature pairs from one function to the next, similar one."""

    def __init__(self, point: Array) -> None:
        self._point = point
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)

    def trials(self, function: Callable[[Array], Trial]) -> Iterator[Trial]:
        """Yield every evaluation, until no step lowers the value or the caller has seen enough."""
        current = function(self._point)
        yield current
        while current.gradient.any():
            move = -self._direction(current.gradient)
            for _ in range(_TRIES):
                trial = function(point := self._point + move)
                rise, slope = trial.value - current.value, np.vdot(move, current.gradient).real
                if rise <= current.noise:
                    break
                yield trial
                move *= np.clip(slope / (2 * (slope - rise)), 0.02, 0.5)  # a parabola's minimum
            else:
                self._pairs.clear()
                return
            change = trial.gradient - current.gradient
            curvature = float(np.vdot(move, change).real)
            if curvature > 0:
                self._pairs.append((move, change, curvature))
            self._point, current = point, trial
            yield current

    def _direction(self, gradient: Array) -> Array:
        direction, weights, pairs = gradient.copy(), [], self._pairs
        for move, change, curvature in reversed(pairs):
            weights.append(np.vdot(move, direction).real / curvature)
            direction -= weights[-1] * change
        direction *= pairs[-1][2] / np.linalg.norm(pairs[-1][1]) ** 2 if pairs else 2
        for move, change, curvature in pairs:
            direction += (weights.pop() - np.vdot(change, direction).real / curvature) * move
        return direction
