"""pymanopt's own optimizers, run under our history, status and guards.

They have no callback, so we watch the problem instead: they ask for the gradient once at every
point that they accept. This is the only module that touches pymanopt's private attributes.
"""

import contextlib
import copy
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from pymanopt import Problem, optimizers
from pymanopt.optimizers.optimizer import Optimizer
from stiefel_anti.solvers._driver.record import Record, Stop
from stiefel_anti.solvers._driver.solver import Solver

from stiefel_anti._core.cost import Cost
from stiefel_anti._core.history import Iterate, Status
from stiefel_anti._core.points import is_finite, parts_of
from stiefel_anti._core.problem import global_generator_lent
from stiefel_anti._support.typing import Point

_GRADIENT_METHODS = (
    optimizers.ConjugateGradient,
    optimizers.SteepestDescent,
    optimizers.TrustRegions,
)
_DEFAULTS = optimizers.SteepestDescent()
# Without gradients to mark them, this many evaluations count as an iteration.
_EVALUATIONS_PER_ITERATION = 50


class Wrapped(Solver):
    """Any pymanopt optimizer, silenced, with its own limits as the defaults."""

    def __init__(self, optimizer: Optimizer) -> None:
        super().__init__(
            tol=getattr(optimizer, "_min_gradient_norm", None),
            max_iterations=getattr(optimizer, "_max_iterations", None),
            max_time=getattr(optimizer, "_max_time", None),
            verbosity=int(getattr(optimizer, "_verbosity", 0) == 1),  # pymanopt's default is 2
            log_verbosity=getattr(optimizer, "_log_verbosity", 0),
        )
        self._optimizer = optimizer

    @property
    def name(self) -> str:
        kind = type(self._optimizer)
        return ("pymanopt." if kind.__module__.startswith("pymanopt.") else "") + kind.__name__

    def require_applies(self, cost: Cost[Any]) -> None:
        optimizer = self._optimizer
        if isinstance(optimizer, optimizers.TrustRegions):
            if optimizer._min_step_size != _DEFAULTS._min_step_size:
                warnings.warn("pymanopt's trust regions do not use min_step_size", stacklevel=4)
        elif isinstance(optimizer, optimizers.NelderMead | optimizers.ParticleSwarm):
            point = cost.start("random")
            try:
                with np.errstate(all="ignore"):
                    cost.manifold.log(point, point)
                if isinstance(optimizer, optimizers.NelderMead) and isinstance(point, list):
                    raise NotImplementedError("pymanopt cannot average points of a product")
            except NotImplementedError as error:
                raise TypeError(
                    f"the solver {self.name} does not work on {cost!r}: {error}; newton and "
                    "trust-regions work on every cost"
                ) from None

    def iterate(self, cost: Cost[Any], point: Point) -> Iterator[Point]:
        """pymanopt's loop cannot pause, so it runs again, twice as far, for further points."""
        seen, limit = 0, 1
        while True:
            iterates: list[Iterate] = []
            again = self.with_settings(tol=0, max_iterations=limit, callback=iterates.append)
            status = again.descend(cost, point).status
            yield from (iterate.point for iterate in iterates[seen:])
            if status is not Status.MAX_ITERATIONS or len(iterates) <= limit:
                return
            seen, limit = len(iterates), 2 * limit

    def _drive(
        self, cost: Cost[Any], start: Point, record: Record, problem: Problem | None
    ) -> Status:
        optimizer, rng = copy.copy(self._optimizer), self.random_generator()
        optimizer._verbosity = optimizer._log_verbosity = 0
        optimizer._min_gradient_norm, optimizer._max_time = 0.0, math.inf
        population = _population(optimizer, cost, start, rng)
        # We count accepted steps, and the trust region also counts those that it rejects.
        rejects = 50 if isinstance(optimizer, optimizers.TrustRegions) else 1
        optimizer._max_iterations = rejects * self.max_iterations + 1
        # pymanopt's gradient methods take a limit on evaluations and never look at it.
        evaluations = getattr(optimizer, "_max_cost_evaluations", None)
        is_default = evaluations == _DEFAULTS._max_cost_evaluations
        if is_default or not isinstance(optimizer, _GRADIENT_METHODS):
            evaluations = None
        period = len(population) or _EVALUATIONS_PER_ITERATION
        watched = _Watched(problem or Cost.problem(cost), record, evaluations or math.inf, period)
        draws = type(optimizer) not in _GRADIENT_METHODS or getattr(optimizer, "use_rand", False)
        generator = global_generator_lent(rng) if draws else contextlib.nullcontext()
        try:
            watched.report(start)  # they step before they test, which fails at a stationary start
            with np.errstate(divide="ignore", invalid="ignore"), generator:
                outcome = optimizer.run(watched, initial_point=population or start)
            watched.report(outcome.point)
        except np.linalg.LinAlgError:  # a retraction met NaN
            return Status.NOT_FINITE
        except Stop as stop:
            return stop.status
        limited = any(x in str(outcome.stopping_criterion) for x in ("max iter", "max cost"))
        if limited or outcome.iterations >= optimizer._max_iterations:
            return Status.MAX_ITERATIONS
        return Status.STALLED


class _Watched:
    """A problem that counts its evaluations and reports each new iterate."""

    def __init__(self, problem: Problem, record: Record, evaluations: float, period: int) -> None:
        self._problem, self._record, self._counts = problem, record, record.counts
        self._evaluations, self._period = evaluations, period
        self._given: Point | None = None
        self._last: Point | None = None
        self._warned = False
        # Nelder-Mead needs midpoints to shrink its simplex, and pymanopt's Grassmann has none.
        self.manifold = space = copy.copy(problem.manifold)
        space.pair_mean = lambda one, other: space.exp(one, 0.5 * space.log(one, other))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    def cost(self, point: Point) -> float:
        self._record.check_time()
        if self._counts["cost"] >= self._evaluations:
            raise Stop(Status.MAX_ITERATIONS)
        self._counts["cost"] += 1
        value = float(self._problem.cost(_finite(point)))
        lowest = self._record.offer(value, point)
        derivative_free = not self._counts["gradient"]
        if derivative_free and self._counts["cost"] % self._period == 0:
            self.report(copy.deepcopy(lowest))
        return value

    def euclidean_gradient(self, point: Point) -> Any:
        return self._gradient(self._problem.euclidean_gradient, point)

    def riemannian_gradient(self, point: Point) -> Any:
        return self._gradient(self._problem.riemannian_gradient, point)

    def _gradient(self, function: Any, point: Point) -> Any:
        self._counts["gradient"] += 1
        gradient = function(_finite(point))
        self.report(point)
        return gradient

    def riemannian_hessian(self, point: Point, direction: Any) -> Any:
        self._counts["hessian"] += 1
        return self._problem.riemannian_hessian(point, _finite(direction))

    def report(self, point: Point) -> None:
        # An optimizer may change its point in place, so equal entries count, not the same object.
        if self._last is not None and point is self._given and _equal(point, self._last):
            return
        self._given, self._last, cost = point, copy.deepcopy(point), self._problem.source
        if is_finite(point) and not cost.contains(point):
            if not self._warned:
                warnings.warn(
                    f"the solver {self._record.solver.name} left the manifold, so its points are "
                    "put back on it for the result; retract after every step",
                    stacklevel=2,
                )
            self._warned, point = True, cost.checked_point(point)
        self._record.observe(point)


def _equal(point: Point, other: Point) -> bool:
    return all(map(np.array_equal, parts_of(point), parts_of(other)))


def _finite(point: Point) -> Point:
    if not is_finite(point):
        raise Stop(Status.NOT_FINITE)
    return point


def _population(
    optimizer: Optimizer, cost: Cost[Any], start: Point, rng: np.random.Generator
) -> list[Point]:
    """The derivative-free optimizers start from many points."""
    dimension = int(cost.manifold.dim)
    if isinstance(optimizer, optimizers.NelderMead):
        size = dimension + 2  # 2.2.1 has its test inverted, and refuses exactly dimension + 1
    elif isinstance(optimizer, optimizers.ParticleSwarm):
        size = optimizer._population_size or min(40, 10 * dimension)
    else:
        return []
    return [start, *(cost.start("random", seed=rng) for _ in range(1, size))]
