"""When a point counts as stationary, as a local optimum, and as the same optimum as another."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stiefel_anti._core.curvature import SEED
from stiefel_anti._core.expansion import Expansion, P, rounding
from stiefel_anti._support.typing import Array

# A cost's `expand`, which takes a point and the order of the derivatives.
Expand: TypeAlias = Callable[[P, int], Expansion[P]]

# Costs that differ by less than this share of what is at stake belong to the same optimum.
SAME_OPTIMUM = 1e-6
# The Hessian is taken to lie between these multiples of the occupations.
_SOFTEST, _STIFFEST = 1e-4, 100
# A curvature below this share of what is at stake counts as none.
_FLAT = 1e-6
_REDRAWS = 3


class Resolution(NamedTuple):
    """How finely the costs near an optimum can be told apart."""

    stake: float = 0.0
    blur: float = 0.0  # how far rounding may set two equal costs apart

    @classmethod
    def of_error(cls, value: float, kept: float) -> "Resolution":
        return cls(min(abs(value), kept), 100 * rounding(abs(value)))

    @classmethod
    def at(cls, model: Expansion[Any]) -> "Resolution":
        if model.is_squared_error:
            return cls.of_error(model.value, model.kept)
        return cls(model.stake, 30 * model.noise)

    def margin(self, share: float = SAME_OPTIMUM) -> float:
        """How much higher a cost may be and still count as the same."""
        return share * self.stake + self.blur


def is_settled(expand: Expand[P], model: Expansion[P], share: float) -> bool:
    """Whether a Newton step would gain less than this share of what is at stake.

    The gradient alone cannot tell: it shrinks with the error, and with the kept share.
    """
    bar, rough = share * model.stake + 30 * model.noise, model.rough_gain()
    if not _SOFTEST * bar < rough <= _STIFFEST * bar:
        return rough <= bar
    return expand(model.point, 2).step(1.0).predicted_gain <= bar


def is_local_optimum(expand: Expand[P], model: Expansion[P], tol: float) -> bool:
    tol, unit = min(tol, 1e-4), model.typical_change
    # Line searches cannot push the gradient much below the root of the rounding level.
    floor = max(1e-7 * math.sqrt(model.stake / unit), 1e-14)
    return bool(
        model.has_small_gradient(max(tol, floor))
        and is_settled(expand, model, max(tol, SAME_OPTIMUM))
        and model.negative_curvature is None
        and way_off_plateau(expand, model) is None
        and _way_down(expand, model, _along_flat_directions(model)) is None
    )


def way_off_plateau(expand: Expand[P], model: Expansion[P]) -> P | None:
    """A better point, found by turning columns that the core does not use.

    Turning them loses nothing, and the Hessian cannot see what it gains. If one choice of them
    keeps more or is not stationary, then so are almost all, however close to the point. Failing
    that, they may still gain by turning together with the others, along a flat direction.
    """
    return _way_down(expand, model, _with_columns_redrawn(model))


def _with_columns_redrawn(model: Expansion[P]) -> Iterator[P]:
    rng = np.random.default_rng(SEED)
    for _ in range(_REDRAWS):
        if (point := model.redrawn(rng)) is None:
            return
        yield point
    yield from _along_flat_directions(model)


def _along_flat_directions(model: Expansion[P]) -> Iterator[P]:
    """Points in directions without curvature, where only higher derivatives could show a saddle."""
    from scipy.sparse.linalg import LinearOperator, cg

    size, flat = len(model.scaled_gradient), _FLAT * model.stake
    if not size or model.stake <= 1e6 * model.noise:
        return
    shifted = LinearOperator(
        (size, size), lambda x: model.scaled_hessian(x) + flat * x, dtype=float
    )
    rng = np.random.default_rng(SEED)
    for _ in range(_REDRAWS):
        # One step of inverse iteration leaves little but the flat directions, if there are any.
        vector = cg(
            shifted, model.without_redundancy(rng.standard_normal(size)), rtol=1e-3, maxiter=300
        )[0]
        vector /= np.linalg.norm(vector)
        if not vector @ model.scaled_hessian(vector) <= flat:
            return
        yield from (model.moved(length * vector) for length in (0.3, -0.3))


def _way_down(expand: Expand[P], model: Expansion[P], points: Iterator[P]) -> P | None:
    """One of the points, or a step from one, that is clearly better than the model's."""
    for point in points:
        bar = 4 * model.step(1.0).predicted_gain + 1e-10 * model.stake + 100 * model.noise
        turned = expand(point, 2)
        if model.gain(turned) > bar:
            return point
        for step in _steps_down(turned, bar):
            if model.gain(trial := expand(turned.moved(step), 0)) > bar:
                return trial.point
    return None


def _steps_down(model: Expansion[Any], bar: float) -> list[Array]:
    steps = [model.step(radius) for radius in (1.0, 0.1, 0.01)]
    vectors = [step.vector for step in steps if step.predicted_gain > bar]
    if not vectors and model.negative_curvature is not None:
        return [radius * model.negative_curvature[1] for radius in (1.0, 0.1, 0.01)]
    return vectors
