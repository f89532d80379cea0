"""When a point counts as stationary, as a local optimum, and as the same optimum as another."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stiefel_anti._core.curvature import LONGEST_PROBE, NO_RADIUS, SEED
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
# Flat directions and unused columns are probed this often.
_PROBES = 3
# If no symmetry explains the flatness, as few as a tenth of the probes may lead down. A verdict
# then takes as many as this work pays for, up to the limit.
_PROBE_WORK, _MOST_PROBES = 1e8, 64
# The length of a probe in scaled coordinates.
_PROBE_LENGTH = 0.3
# Newton's method returns to a smooth family of equally good points in so many steps.
_STEPS_TO_FAMILY = 5
# It gives up on finding a way down after so many.
_MOST_STEPS = 30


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


def is_local_optimum(expand: Expand[P], model: Expansion[P], tol: float, work: float) -> bool:
    """`work` is that of one evaluation."""
    probes = int(min(_PROBE_WORK / (work or 1), _MOST_PROBES))
    tol, unit = min(tol, 1e-4), model.typical_change
    # Line searches cannot push the gradient much below the root of the rounding level.
    floor = max(1e-7 * math.sqrt(model.stake / unit), 1e-14)
    return bool(
        model.has_small_gradient(max(tol, floor))
        and is_settled(expand, model, max(tol, SAME_OPTIMUM))
        and model.negative_curvature is None
        and way_off_plateau(expand, model) is None
        and _way_along_flat(expand, model, probes) is None
    )


def way_off_plateau(expand: Expand[P], model: Expansion[P]) -> P | None:
    """A better point, found by turning columns that the core does not use.

    Turning them loses nothing, and the Hessian cannot see what it gains. If one choice of them
    keeps more or is not stationary, then so are almost all, however close to the point. Failing
    that, they may still gain by turning together with the others, along a flat direction.
    """
    rng = np.random.default_rng(SEED)
    for _ in range(_PROBES):
        if (point := model.redrawn(rng)) is None:
            return None
        if (better := _descent(expand, model, point)[0]) is not None:
            return better
    return _way_along_flat(expand, model, _PROBES)


def _way_along_flat(expand: Expand[P], model: Expansion[P], most: int) -> P | None:
    """A better point beyond a direction without curvature, where only higher derivatives tell."""
    is_symmetry = True
    for count, direction in enumerate(_flat_directions(model), start=1):
        for length in (_PROBE_LENGTH, -_PROBE_LENGTH):
            better, steps = _descent(expand, model, model.moved(length * direction))
            if better is not None:
                return better
            is_symmetry = is_symmetry and steps <= _STEPS_TO_FAMILY
        if count >= _PROBES and (is_symmetry or count >= most):
            break
    return None


def _flat_directions(model: Expansion[P]) -> Iterator[Array]:
    """Random unit vectors in the Hessian's null space, without end if it has one."""
    size, flat = len(model.scaled_gradient), _FLAT * model.stake
    # A constant that is added to a cost blurs its value, but not its curvature.
    if not size or flat <= min(model.noise, rounding(1) * model.typical_change):
        return
    rng = np.random.default_rng(SEED)
    while True:
        # One step of inverse iteration leaves little but the flat directions, if there are any.
        noise = model.without_redundancy(rng.standard_normal(size))
        if noise @ noise <= rounding(1):  # all coordinates are redundant
            return
        target = 1e-6 * (noise @ noise)
        vector = model.solve_model(flat, -noise, NO_RADIUS, target, LONGEST_PROBE).step
        vector /= np.linalg.norm(vector)
        if not vector @ model.scaled_hessian(vector) <= flat:
            return
        yield vector


def _descent(expand: Expand[P], model: Expansion[P], start: P) -> tuple[P | None, int]:
    """The first point on the way down from `start` that clearly beats the model's, and the steps.

    One step would not do: the ways down from a flat saddle are narrow, curved valleys.
    """
    bar = 4 * model.step(1.0).predicted_gain + 1e-10 * model.stake + 100 * model.noise
    here, radius = expand(start, 2), 1.0
    for steps in range(_MOST_STEPS):
        if model.gain(here) > bar:
            return here.point, steps
        step, predicted_gain, _ = here.step(radius)
        if predicted_gain <= bar:
            if here.negative_curvature is None:
                return None, steps
            step = radius * here.negative_curvature[1]
        trial = expand(here.moved(step), 2)
        if here.gain(trial) > 0:
            here = trial
        else:
            radius = float(np.linalg.norm(step)) / 4
    return None, _MOST_STEPS
