"""Try further starts with a cheap ascent, so that Newton's method runs once for each optimum.

What becomes of a start depends only on the starts before it. Threads and workers merely compute
ahead what is likely to be needed, so their number cannot change the answer.
"""

import collections
import contextvars
import copy
import dataclasses
import itertools
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, cast

import numpy as np
from stiefel_anti.solvers._driver.solver import Solver

from stiefel_anti._core.capabilities import Screening
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.history import Effort, History, Iterate, Status
from stiefel_anti._core.optimality import Resolution
from stiefel_anti._core.run import Run
from stiefel_anti._kernels import clock
from stiefel_anti._kernels.ascent import Goal, Summit
from stiefel_anti._kernels.threads import single_threaded, thread_count
from stiefel_anti._support.typing import Array, Point

# Screened starts are cheap, so more than usual may run while the best lacks confirmation.
MOST_STARTS = 64
# An ascent knows the error only as 1 less the kept share, which tells no smaller costs apart.
SMALLEST_COST = 1e-5
# It hands over to Newton's method after this many evaluations.
_LONG_ASCENT = 600
# It does so after this many if an evaluation takes more than `_MUCH_WORK` operations.
_SHORT_ASCENT, _MUCH_WORK = 25, 3e6
# It has levelled off when it expects to gain less than this share of what is at stake.
_LEVEL = 1e-5
# It has arrived when it expects less than this share, which is far less than tells optima apart.
_SETTLED = 1e-10
# Once this many optima are known, an ascent is abandoned if it levels off behind the best by
# `_BEHIND` of what is at stake.
_MANY_OPTIMA, _BEHIND = 8, 3e-3
# With less work in an evaluation, the threads would mostly wait for the GIL.
_THREADED_WORK = 5e4


class ScreenedStart(NamedTuple):
    """A start's ascent to where it levelled off, and what has been computed beyond that."""

    level: Summit
    summit: Summit
    seconds: float
    run: Run | None = None
    iterates: Sequence[Iterate] = ()


def applies(cost: Cost[Any], solver: Solver) -> bool:
    """A low limit on iterations holds for every start, so then none is screened."""
    may_skip = solver.accepts_shortcuts and type(solver).run is Solver.run
    may_skip = may_skip and solver.max_iterations >= _LONG_ASCENT
    screening: Screening | None = cost.capability(Screening)
    return may_skip and screening is not None and screening.can_ascend


def attempt(
    cost: Cost[Any],
    solver: Solver,
    point: Point,
    *,
    goal: Goal,
    floor: float = 0.0,
    is_new: Callable[[Summit], bool] = lambda summit: not summit.at_known,
) -> ScreenedStart:
    """Ascend, unless that levels off below `floor`, and let the solver finish if it `is_new`."""
    began, ascend = clock.seconds(), cost.capability(Screening).ascend
    level = summit = ascend(cast(Array, point), goal)
    if level.arrived and level.kept < floor:
        return ScreenedStart(level, summit, clock.seconds() - began)
    if level.arrived:
        summit = ascend(level.point, goal._replace(settled=_SETTLED))
        summit = summit._replace(evaluations=level.evaluations + summit.evaluations)
    seconds = clock.seconds() - began
    if goal.cancelled[0] or not is_new(summit):
        return ScreenedStart(level, summit, seconds)
    iterates: list[Iterate] = []

    def note(iterate: Iterate) -> bool:
        iterates.append(iterate)
        return bool(goal.cancelled[0])

    run = solver.with_settings(callback=note).descend(copy.copy(cost), summit.point, began=began)
    return ScreenedStart(
        level, summit, seconds, dataclasses.replace(run, source_cost=None), iterates
    )


class Screen:
    """Turns the starts after the `first` run into runs."""

    def __init__(self, cost: Cost[Any], solver: Solver, first: Run, deadline: float) -> None:
        self._cost, self._solver, self._deadline = cost, solver, deadline
        limit = _LONG_ASCENT if cost.work <= _MUCH_WORK else _SHORT_ASCENT
        kept = first.overlap**2 if first.converged else -1.0
        self.goal = Goal(_LEVEL, limit, cast(Array, first.point), kept, np.zeros(1, bool))
        self._first, self._floor = first, 0.0
        self._optima = [first] if first.converged else []
        self._ahead = list(self._optima)  # with those that threads have found out of turn

    def attempts(self, points: Iterator[Point]) -> Generator[ScreenedStart, None, None]:
        """Those of the starts in order, made on several threads where that pays."""
        threads = thread_count() if self._cost.work >= _THREADED_WORK else 1
        if threads == 1:
            yield from (self._attempt(point, ahead=False) for point in points)
            return
        ahead = not self._solver.verbosity  # a run that prints must take place in its turn
        work, pending = single_threaded()(self._attempt), collections.deque[Future[ScreenedStart]]()
        with ThreadPoolExecutor(threads, "stiefel-anti") as pool:
            try:
                for done in itertools.count():
                    for point in itertools.islice(points, _under_way(done, threads) - len(pending)):
                        context = contextvars.copy_context()
                        try:
                            pending.append(pool.submit(context.run, work, point, ahead))
                        except RuntimeError:  # no thread starts at shutdown, or beyond a limit
                            pending.append(Future())
                            pending[-1].set_result(self._attempt(point, ahead=False))
                    if not pending:
                        return
                    yield pending.popleft().result()
            finally:
                self.goal.cancelled[0] = True
                pool.shutdown(cancel_futures=True)

    def _attempt(self, point: Point, ahead: bool) -> ScreenedStart:
        solver = self._solver
        if self._deadline < math.inf:
            solver = solver.with_settings(max_time=max(0.0, self._deadline - clock.seconds()))
        made = attempt(
            self._cost,
            solver,
            point,
            goal=self.goal,
            floor=self._floor,  # it only rises, so a start that is below it now will be in its turn
            is_new=lambda summit: ahead and _reached(summit, self._ahead) is None,
        )
        if made.run is not None and made.run.converged:
            self._ahead.append(made.run)
        return made

    def finished(self, made: ScreenedStart, index: int, solver_for: Callable[[int], Solver]) -> Run:
        """The run of start `index`. A callback sees it here, in its turn and on this thread."""
        level, summit, seconds, run, iterates = made
        if level.arrived and level.kept < self._floor:
            return self._without_newton(self._abandoned(level, seconds), level, seconds, index)
        if (known := _reached(summit, self._optima)) is not None:
            return self._without_newton(known, summit, seconds, index)

        stop = self._stopped_at(iterates, index)
        if run is None or stop is not None:  # a run that was made ahead cannot be cut short
            solver = solver_for(index)
            solver = solver.with_settings(
                max_time=solver.max_time + seconds,
                callback=None if stop is None else lambda iterate: iterate.iteration == stop,
            )
            run = solver.descend(self._cost, summit.point, began=clock.seconds() - seconds)
        run = (Effort.of(run) + Effort(0.0, summit.evaluations, summit.evaluations)).charged_to(run)
        run.details = {"ascent_evaluations": summit.evaluations}  # the history lacks them
        if run.converged:
            self._optima.append(run)
        if len(self._optima) >= _MANY_OPTIMA:
            best = min(optimum.cost for optimum in self._optima)
            self._floor = 1 - best - _BEHIND * min(best, 1 - best)
        return run

    def _stopped_at(self, iterates: Sequence[Iterate], index: int) -> int | None:
        """Show the callback the iterates of a run made ahead, up to one at which it stops."""
        callback = self._solver.callback
        for iterate in iterates:
            if callback is not None and callback(iterate._replace(start=index)):
                return iterate.iteration
        return None

    def _abandoned(self, level: Summit, seconds: float) -> Run:
        """A run that has not converged, and so is no optimum."""
        value = 1 - level.kept
        error = math.sqrt(value)
        row = error * self._cost.norm, error, level.gradient_norm, seconds, value
        return Run.from_run(
            self._first,
            point=level.point,
            cost=value,
            cost_resolution=Resolution.of_error(value, level.kept),
            relative_error=error,
            overlap=math.sqrt(level.kept),
            gradient_norm=level.gradient_norm,
            status=Status.STALLED,
            iterations=0,
            history=History(*np.array(row)[:, None]),
            optima=[],
            log=None,
        )

    def _without_newton(self, run: Run, summit: Summit, seconds: float, index: int) -> Run:
        """The run with the effort of this ascent alone, whose end the callback sees."""
        run = Effort(seconds, summit.evaluations, summit.evaluations).charged_to(run)
        if (callback := self._solver.callback) is not None:
            relative = math.sqrt(max(1 - summit.kept, 0.0))
            sizes = relative * self._cost.norm, relative, summit.gradient_norm
            if callback(Iterate(0, summit.point, *sizes, seconds, index, cost=relative**2)):
                run.status = Status.STOPPED
        return run


def _under_way(done: int, threads: int) -> int:
    """How many starts the threads are given beyond those that are `done`.

    A search often ends after two starts, and must then wait for all that are under way. In a long
    search, a slow start must not leave the other threads idle.
    """
    return threads - done if done < 2 else threads * min(2 + done // 4, 6)


def _reached(summit: Summit, optima: Sequence[Run]) -> Run | None:
    """The optimum that an ascent has ended at, if it is among these."""
    if summit.at_known:
        return optima[0]
    for run in optima if summit.arrived else ():
        if abs(1 - summit.kept - run.cost) <= run.cost_resolution.margin(1e-7):
            return run
    return None
