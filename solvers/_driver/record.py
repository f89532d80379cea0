"""The record of one run: its clock, counts, history and stopping tests."""

import copy
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from stiefel_anti._core.cost import Cost
from stiefel_anti._core.expansion import Expansion
from stiefel_anti._core.history import History, Iterate, Status
from stiefel_anti._core.optimality import Resolution, is_settled
from stiefel_anti._core.points import is_finite, parts_of
from stiefel_anti._core.run import Run, as_optimum
from stiefel_anti._kernels import clock
from stiefel_anti._support.typing import Point

# A gradient that falls to this share in an iteration has not reached its floor yet.
_PROGRESS = 0.99


class Stop(Exception):
    """Ends a run from inside whatever loop drives it."""

    def __init__(self, status: Status) -> None:
        self.status = status


class _Scored(NamedTuple):
    state: Any
    point: Point
    value: float
    relative_error: float
    overlap: float
    gradient_norm: float
    stationary: bool
    is_polishing: bool
    resolution: Resolution


class Record:
    """Scores the states of a `Solver`, while the solver's clock stands still.

    Scoring uses a copy of the cost. It may read what the solver has evaluated, but leaves nothing
    in the solver's cache, so that a solver pays for every evaluation that it uses.
    """

    def __init__(self, solver: Optimizer, cost: Cost[Any], start: Point, began: float) -> None:
        self.solver, self.counts = solver, Counter[str]()
        self._cost, self._scorer, self._start = cost, copy.copy(cost), start
        self._form = _form(start)
        self._began, self._paused = began, 0.0
        self._rows: list[tuple[float, float, float, float]] = []
        self._points: list[Point] = []
        self._best: _Scored | None = None
        self._lowest = math.inf
        self._offered: tuple[float, Point] = math.inf, start

    def counted(self, cost: Cost[Any]) -> Cost[Any]:
        """The cost as the solver gets it, with its evaluations counted."""
        counts, twin = self.counts, copy.copy(cost)

        def counting(name: str, function: Any) -> Any:
            def call(*arguments: Any, **named: Any) -> Any:
                counts[name] += 1
                return function(*arguments, **named)

            return call

        def expand(point: Point, depth: int = 2) -> Expansion[Any]:
            counts["cost"] += 1
            counts["gradient"] += 1 if depth else 0
            model = cost.expand(point, depth)
            model.counts = counts
            return model

        vars(twin).update(
            value=counting("cost", cost.value),
            gradient=counting("gradient", cost.gradient),
            hessian_product=counting("hessian", cost.hessian_product),
            expand=expand,
            remembered=cost.remembered,
        )
        return twin

    def observe(self, state: Any) -> None:
        """Add a row to the history, and raise `Stop` if the run is over."""
        paused_at = clock.seconds()
        try:
            self._observe(state, paused_at - self._began - self._paused)
        finally:
            self._paused += clock.seconds() - paused_at

    def offer(self, value: float, point: Point) -> Point:
        """Note a point that the solver has evaluated but may never report; return the lowest."""
        if value < self._offered[0]:
            self._offered = value, _copied(point)
        return self._offered[1]

    def _observe(self, state: Any, time: float) -> None:
        solver, iteration = self.solver, len(self._rows)
        now = self._add(state, self._checked(solver.point_of(self._scorer, state)), time)
        error = now.relative_error * self._cost.norm
        if solver.verbosity >= 2:
            size = f"cost {now.value:.12e}" if math.isnan(error) else f"error {error:.12e}"
            print(f"{iteration:5d}  {size}  gradient {now.gradient_norm:.2e}")
        if solver.callback is not None:
            sizes = error, now.relative_error, now.gradient_norm
            if solver.callback(Iterate(iteration, now.point, *sizes, time, cost=now.value)):
                raise Stop(Status.STOPPED)
        at_limit = iteration >= solver.max_iterations
        is_done = not (solver.uses_curvature or now.is_polishing)
        if now.stationary and (is_done or at_limit or self._is_late()):
            raise Stop(Status.CONVERGED)
        if at_limit and not solver.is_direct:
            raise Stop(Status.MAX_ITERATIONS)
        if not solver.is_direct:
            self.check_time()

    def _checked(self, point: Point) -> Point:
        """A point off the manifold would be scored wrongly."""
        if _form(point) != self._form:
            fault = f"of the shape and type {_form(point)}, not {self._form} like the start"
        elif self._cost.contains(point):
            return point
        elif not is_finite(point):
            raise Stop(Status.NOT_FINITE)
        else:
            fault = "off the manifold, whose columns are not orthonormal"
        raise ValueError(
            f"in iteration {len(self._rows)} the solver {self.solver.name} gave a point {fault}; "
            "retract it, for example with numpy.linalg.qr"
        )

    def _add(self, state: Any, point: Point, time: float) -> _Scored:
        tol, model = self.solver.tol, self._cost.remembered(point, 1)
        if model is None:
            model = self._scorer.expand(point, 1)
        else:  # the solver asked for this gradient, so finishing it is the solver's work
            began = clock.seconds()
            _ = model.gradient_norm  # computed on first use
            lost = clock.seconds() - began
            time, self._paused = time + lost, self._paused - lost
        if not math.isfinite(model.value + model.gradient_norm):
            raise Stop(Status.NOT_FINITE)
        stationary = model.has_small_gradient(tol) and (
            model.kept < self._cost.least_kept or is_settled(self._scorer.expand, model, tol)
        )
        sizes = model.value, math.sqrt(model.discarded), math.sqrt(model.kept), model.gradient_norm
        # A large cost is stationary before its gradient is below `tol`, and goes on while it can.
        is_falling = not self._rows or model.gradient_norm < _PROGRESS * self._rows[-1][1]
        polishing = is_falling and not model.has_small_gradient(tol / max(model.typical_change, 1))
        now = _Scored(state, _copied(point), *sizes, stationary, polishing, Resolution.at(model))
        # A solver that is not monotone hands back its best point, or a stationary one as good.
        self._lowest = min(self._lowest, now.value)
        bar = self._lowest + 1e3 * max(model.noise, math.ulp(model.value))
        if stationary:
            bar = max(bar, self._lowest + now.resolution.margin())
        self._rows.append((now.relative_error, now.gradient_norm, time, now.value))
        if self.solver.log_verbosity:
            self._points.append(now.point)
        if now.value <= bar:  # last, so that after Ctrl-C a best point always has its row
            self._best = now
        return now

    def _is_late(self) -> bool:
        return bool(clock.seconds() - self._began >= self.solver.max_time)

    def check_time(self) -> None:
        if self._is_late():
            raise Stop(Status.MAX_TIME)

    def run(self, status: Status) -> Run:
        """The record of the run that has ended with this status."""
        solver, time = self.solver, clock.seconds() - self._began - self._paused
        best = self._final_point(status, time)
        if status in (Status.CONVERGED, Status.STALLED, Status.DIRECT):
            has_zero_core = best.overlap**2 < self._cost.least_kept
            if has_zero_core and (best.stationary or not solver.is_direct):
                status = Status.ZERO_CORE
            elif best.stationary:
                status = Status.CONVERGED
            elif status is Status.CONVERGED:  # at a point that is worse than an earlier one
                status = Status.STALLED
        errors, gradient_norms, times, values = np.array(self._rows).T.copy()
        history = History(errors * self._cost.norm, errors, gradient_norms, times, values)
        run = Run(
            point=best.point,
            cost=best.value,
            iterations=len(self._rows) - 1,
            time=max(time, times[-1]),
            gradient_norm=best.gradient_norm,
            cost_evaluations=self.counts["cost"],
            gradient_evaluations=self.counts["gradient"],
            hessian_products=self.counts["hessian"],
            norm=self._cost.norm,
            relative_error=best.relative_error,
            overlap=best.overlap,
            solver=solver.name,
            status=status,
            tol=solver.tol,
            history=history,
            log=self._log(history) if solver.log_verbosity else None,
            details={} if best.state is None else solver.details_of(self._scorer, best.state),
            source_cost=copy.copy(self._cost),  # a copy has no cached blocks to keep alive
            cost_resolution=best.resolution,
        )
        run.optima = [as_optimum(run, 1)] if run.converged else []
        return run

    def _final_point(self, status: Status, time: float) -> _Scored:
        if self._best is None:  # stopped before the solver gave its first state
            try:
                self._add(None, self._start, time)
            except Stop:
                raise ValueError("the cost or its gradient is not finite at the start") from None
        assert self._best is not None
        value, point = self._offered
        lower = value + self._best.resolution.blur < self._lowest
        ended = status in (Status.CONVERGED, Status.STOPPED)
        has_room = len(self._rows) <= self.solver.max_iterations
        if lower and has_room and not ended and self._cost.contains(point):
            self._add(None, point, time)
        return self._best

    def _log(self, history: History) -> dict[str, Any]:
        """The layout is pymanopt's."""
        solver = self.solver
        limits = {"max_time": solver.max_time, "max_iterations": solver.max_iterations}
        columns = {key: getattr(history, key).tolist() for key in ("time", "cost", "gradient_norm")}
        return {
            "optimizer": solver.name,
            "stopping_criteria": limits | {"min_gradient_norm": solver.tol},
            "iterations": columns | {"iteration": [*range(len(history))], "point": self._points},
        }


def _form(point: Point) -> list[tuple[tuple[int, ...], bool]]:
    return [(part.shape, part.dtype.kind == "c") for part in map(np.asarray, parts_of(point))]


def _copied(point: Point) -> Point:
    return [*map(np.array, point)] if isinstance(point, list | tuple) else np.array(point)
