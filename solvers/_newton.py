"""A preconditioned Newton trust-region method."""

import math
from collections.abc import Generator, Iterator

import numpy as np
from stiefel_anti.solvers._driver.solver import Solver

from stiefel_anti._support.typing import Array, Point
from stiefel_anti.interfaces import Cost, Expansion, Step

Model = Expansion[Point]

# In scaled coordinates, where a step of length 1 turns the weakest column by a radian.
_INITIAL_RADIUS, _SMALLEST_RADIUS = 1.0, 1e-10
# The ratios of actual to predicted gain at which a step is taken, trusted, and very good.
_ACCEPTED, _TRUSTED, _VERY_GOOD = 0.05, 0.25, 0.75
# A gain below this many roundings cannot be measured, and a loss below this many is none.
_MEASURABLE, _HARMLESS = 30, 1000
# A step whose gain cannot be measured must shrink the gradient to this share.
_SHRUNK = 0.9


class Newton(Solver):
    """Newton's method in a trust region.

    With the gradient g and the Hessian H in the scaled coordinates of an `Expansion`, a step s
    minimises g.s + s.Hs / 2 for |s| <= radius, by truncated conjugate gradients, and follows a
    geodesic. The radius adapts to how well the model predicted the gain. One pass over the tensor
    per iteration gives the cost, g, and all that H needs. Convergence is quadratic.

    A stationary point does not end the run. A saddle is left along its direction of most negative
    curvature, a zero core for a new start, and a plateau by turning the unused columns.

    Examples
    --------
    >>> cost = sa.TuckerCost(sa.gallery.form("w"), 3)
    >>> result = sa.solvers.Newton().run(cost.problem(), initial_point="identity")
    >>> round(9 * result.overlap**2, 9)
    4.0

    References
    ----------
    P.-A. Absil, C. G. Baker and K. A. Gallivan, Trust-region methods on Riemannian manifolds,
    Found. Comput. Math. 7 (2007), 303-330.

    T. Steihaug, The conjugate gradient method and trust regions in large scale optimization,
    SIAM J. Numer. Anal. 20 (1983), 626-637.
    """

    uses_curvature = accepts_shortcuts = True

    def iterate(self, cost: Cost[Point], point: Point) -> Iterator[Point]:
        model = yield from self._minimise(cost, point)
        if model.kept < cost.least_kept:
            name = "greedy" if "greedy" in cost.named_starts() else "random"
            model = yield from self._minimise(cost, cost.start(name))
        while (better := cost.way_off_plateau(model)) is not None:
            model = yield from self._minimise(cost, better)

    def _minimise(self, cost: Cost[Point], point: Point) -> Generator[Point, None, Model]:
        """Yield the iterates to a stationary point without negative curvature; return its model."""
        model, radius, at_floor = cost.expand(point), _INITIAL_RADIUS, False
        yield point
        while radius > _SMALLEST_RADIUS:
            # A large cost is stationary before its gradient is below `tol` itself.
            tol = self.tol / max(model.typical_change, 1)
            step = model.step(radius, tol * model.typical_change)
            negligible = step.predicted_gain <= self.tol * model.stake + model.noise
            if at_floor or (negligible and model.has_small_gradient(tol)):
                if model.negative_curvature is None:
                    break
                step = _downhill(model, *model.negative_curvature, radius)
            trial = cost.expand(model.moved(step.vector))
            ratio = _gain_ratio(model, trial, step)
            at_floor = ratio == 0 and not _is_measurable(model, step)
            # At the floor the radius must not collapse, for a saddle may still have to be left.
            radius = radius / 3 if at_floor else _next_radius(radius, step, ratio)
            if ratio > _ACCEPTED:
                model = trial
                yield model.point
        return model


def _is_measurable(model: Model, step: Step) -> bool:
    return step.predicted_gain > _MEASURABLE * model.noise


def _gain_ratio(model: Model, trial: Model, step: Step) -> float:
    """The actual gain over the predicted one; if both drown in rounding, the gradient decides."""
    if _is_measurable(model, step):
        return model.gain(trial) / step.predicted_gain
    before, after = (np.linalg.norm(each.scaled_gradient) for each in (model, trial))
    return float(after < _SHRUNK * before and model.gain(trial) >= -_HARMLESS * model.noise)


def _next_radius(radius: float, step: Step, ratio: float) -> float:
    if not ratio >= _TRUSTED:
        return float(np.linalg.norm(step.vector)) / 3
    return 2 * radius if ratio > _VERY_GOOD and step.at_boundary else radius


def _downhill(model: Model, eigenvalue: float, vector: Array, radius: float) -> Step:
    """The step to the boundary along a direction of negative curvature."""
    slope = float(model.scaled_gradient @ vector)
    gain = radius * abs(slope) - eigenvalue * radius**2 / 2
    return Step(-math.copysign(radius, slope) * vector, gain, True)
