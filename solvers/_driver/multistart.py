"""Run a local solver from several starts and keep the best."""

import contextlib
import copy
import dataclasses
import functools
import itertools
import math
import secrets
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer
from stiefel_anti.solvers._driver import screening
from stiefel_anti.solvers._driver.names import AUTO, CLASSES, NAMES
from stiefel_anti.solvers._driver.solver import Callback, Solver, cost_of, finished, warn_direct
from stiefel_anti.solvers._driver.stopping import StoppingRule, by_optimum, is_proved
from stiefel_anti.solvers._driver.wrapped import Wrapped
from stiefel_anti.solvers._newton import Newton

from stiefel_anti import solvers
from stiefel_anti._core.cost import Cost, forget, is_default_start, point_for
from stiefel_anti._core.history import Effort, Status
from stiefel_anti._core.optimality import SAME_OPTIMUM
from stiefel_anti._core.result import Result
from stiefel_anti._core.run import Interrupted, Run, as_optimum, same_optimum_below
from stiefel_anti._kernels import clock
from stiefel_anti._kernels.threads import own_threads, single_threaded
from stiefel_anti._support import remote
from stiefel_anti._support.checks import one_of, whole_number
from stiefel_anti._support.typing import Point, Seed

Rule = Callable[[Cost[Any], Sequence[Run]], bool]
# A gradient of this share of the stake leaves less to gain than tells two optima apart.
_PINNED = 3e-4


class MultiStart(Optimizer):  # type: ignore[misc]
    """A local solver from one start after another, until a rule says that it is enough.

    `MultiStart()` is the solver "auto". The rule sees the runs in the order of their starts, so an
    executor does not change the answer. `result.optima` lists the distinct optima that were met.

    Parameters
    ----------
    solver : str or pymanopt optimizer
        The local solver. Its `max_time` covers all starts together.
    starts : int, optional
        The most starts to run.
    stop : callable, optional
        Takes the cost and the runs so far, and returns true to stop. By default that is a
        `StoppingRule`, or with `starts` just a proof that the last run is the best.
    seed : int or numpy.random.Generator
        For the starts after the first, and for a solver that draws random numbers.
    executor : concurrent.futures.Executor, optional
        Runs the starts side by side.
    screen : bool
        Whether Newton's method on a tensor is spared the starts that lead nowhere new. Each start
        after the first then begins with a quasi-Newton ascent, on as many threads as are allowed.
        One that gets within 0.1 radians of the first optimum, or ends at the cost of any known
        one, counts for that optimum, and a callback sees only its end. Newton finishes the others,
        unless eight optima are known and the ascent levels off clearly behind the best. If such a
        start wins, the result's iterations and history are those of Newton's method alone, and
        `details["ascent_evaluations"]` counts the passes over the tensor that came before.
    name : str, optional
        The name in results and tables.

    Examples
    --------
    >>> import stiefel_anti as sa
    >>> patient = sa.solvers.MultiStart("jacobi", stop=sa.solvers.StoppingRule(most_starts=10))
    >>> sa.approximate(sa.gallery.form("w"), 3, solver=patient).starts
    10
    """

    def __init__(
        self,
        solver: str | Optimizer = "newton",
        *,
        starts: int | None = None,
        stop: Rule | None = None,
        seed: Seed = 0,
        executor: Executor | None = None,
        screen: bool = True,
        name: str | None = None,
    ) -> None:
        super().__init__(verbosity=0)
        remote.require_executor(executor)
        if stop is not None and (isinstance(stop, type) or not callable(stop)):
            raise TypeError(
                f"stop must be a function of the cost and the runs, or an instance such as "
                f"StoppingRule(); got {stop!r}"
            )
        self.solver, self.stop, self.seed, self.executor = _local(solver), stop, seed, executor
        self.starts = None if starts is None else whole_number(starts, "starts", 1)
        self.screen = screen
        is_auto = type(self.solver) is Newton
        self.name = name or (AUTO if is_auto else f"multi-start {self.solver.name}")

    def with_settings(
        self,
        *,
        starts: int | None = None,
        seed: Seed = 0,
        executor: Executor | None = None,
        tol: float | None = None,
        max_iterations: int | None = None,
        max_time: float | None = None,
        callback: Callback | None = None,
    ) -> Self:
        """A copy with those settings replaced that differ from their defaults here."""
        remote.require_executor(executor)
        search = copy.copy(self)
        search.solver = self.solver.with_settings(
            tol=tol, max_iterations=max_iterations, max_time=max_time, callback=callback
        )
        search.starts = self.starts if starts is None else whole_number(starts, "starts", 1)
        search.seed = self.seed if isinstance(seed, int) and seed == 0 else seed
        search.executor = self.executor if executor is None else executor
        return search

    def run(
        self, problem: Problem, *, initial_point: str | ArrayLike | None = None
    ) -> Result[Any, Any]:
        """Solve `cost.problem()`, with a point or the name of a start as the first start."""
        cost = cost_of(problem)
        return finished(cost, lambda: self.search(cost, initial_point))

    def search(self, cost: Cost[Any], start: str | ArrayLike | None = None) -> Run:
        """The best run with the effort of all, before the cost makes a result of it."""
        solver, limit = self.solver, self.starts
        solver.require_applies(cost)
        forget(cost)
        if self.executor is not None and solver.callback is not None:
            raise ValueError(
                "a callback cannot follow starts that run on an executor; pass only one"
            )
        if solver.is_direct:
            if limit != 1 or not is_default_start(cost, start):
                warn_direct(solver)
            start, limit = None, 1
        screens = self.screen and limit != 1 and screening.applies(cost, solver)
        rule = StoppingRule(most_starts=screening.MOST_STARTS) if screens else StoppingRule()
        stop = self.stop or (rule if limit is None else is_proved)
        deadline, rng = clock.seconds() + solver.max_time, np.random.default_rng(self.seed)
        seconds: list[float] = []
        points = itertools.islice(_timed(self._starts(cost, start, rng, deadline), seconds), limit)
        runs: list[Run] = []
        pending = self._runs(cost, points, deadline, screens)
        try:
            with own_threads(), contextlib.closing(pending):
                for run in pending:
                    runs.append(run)
                    if run.status is Status.STOPPED:
                        return self._combined(cost, runs, seconds, Status.STOPPED)
                    if len(runs) == limit or clock.seconds() >= deadline or stop(cost, runs):
                        break
        except KeyboardInterrupt as interrupt:
            if isinstance(interrupt, Interrupted):
                runs.append(interrupt.result)
            if not runs:
                raise
            raise Interrupted(self._combined(cost, runs, seconds, Status.INTERRUPTED)) from None
        return self._combined(cost, runs, seconds)

    def _starts(
        self, cost: Cost[Any], start: Any, rng: np.random.Generator, deadline: float
    ) -> Iterator[Point]:
        """The user's start, the cost's default one, then its further ones."""

        def solve(simpler: Cost[Any]) -> Point:
            newton = Newton(
                tol=self.solver.tol,
                max_iterations=self.solver.max_iterations,
                max_time=max(0.0, deadline - clock.seconds()),
            )
            search = MultiStart(newton, starts=self.starts, seed=self.seed, executor=self.executor)
            try:
                return search.search(simpler).point
            except Interrupted:  # its best point belongs to another cost
                raise KeyboardInterrupt from None

        yield point_for(cost, start, rng)
        if not isinstance(self.seed, int):  # how far ahead we draw must not show in the user's
            rng = np.random.default_rng(rng.integers(2**63))
        while isinstance(start, str) and start == "random":
            yield cost.start("random", seed=rng)
        if not is_default_start(cost, start):
            yield point_for(cost, None)
        yield from cost.further_starts(rng, solve)

    def _runs(
        self, cost: Cost[Any], points: Iterator[Point], deadline: float, screens: bool
    ) -> Generator[Run, None, None]:
        """The runs in the order of their starts."""
        # A stream apart from that of the starts, which an executor draws from further ahead.
        entropy = self.seed if isinstance(self.seed, int) else _entropy(self.seed)

        def local(index: int) -> Solver:
            return self.solver.with_settings(
                max_time=max(0.0, deadline - clock.seconds()),
                callback=_numbered(self.solver.callback, index),
                seed=np.random.SeedSequence([entropy, index, 1]),
            )

        # Whether to screen depends on the first run, which is awaited before another job is made.
        screened: Future[Callable[..., Any]] = Future()
        jobs = (
            (screened.result() if screened.done() else _descend, local(index), point)
            for index, point in enumerate(points)
        )
        with contextlib.closing(self._in_order(cost, jobs)) as outputs:
            first = next(outputs)
            yield first
            if not screens or first.cost < screening.SMALLEST_COST:
                yield from outputs
                return
            screen = screening.Screen(cost, self.solver, first, deadline)
            screened.set_result(functools.partial(screening.attempt, goal=screen.goal))
            attempts = screen.attempts(points) if self.executor is None else outputs
            with contextlib.closing(attempts):
                for index, attempt in enumerate(attempts, start=1):
                    yield screen.finished(attempt, index, local)

    def _in_order(
        self, cost: Cost[Any], jobs: Iterator[tuple[Callable[..., Any], Solver, Point]]
    ) -> Generator[Any, None, None]:
        """What each function makes of the cost, its solver and its start, here or on workers."""
        if self.executor is None:
            yield from (function(cost, solver, point) for function, solver, point in jobs)
            return
        cargo, token = remote.Cargo(copy.copy(cost)), secrets.token_hex()
        tasks = (remote.Task(_in_worker, cargo, (*job, token)) for job in jobs)
        early: dict[int, Any] = {}
        awaited = 0
        with contextlib.closing(remote.as_finished(self.executor, tasks)) as outputs:
            for number, output in outputs:
                early[number] = output
                while awaited in early:
                    if isinstance(due := early.pop(awaited), Exception):
                        raise due
                    awaited += 1
                    yield due

    def _combined(
        self, cost: Cost[Any], runs: list[Run], seconds: list[float], status: Status | None = None
    ) -> Run:
        """The best run, with the effort of all."""
        groups = by_optimum(runs)
        best = _first_of_the_best(groups[0], runs)
        index = runs.index(best)
        before = math.fsum(seconds[: index + 1]) + math.fsum(run.time for run in runs[:index])
        effort = Effort.of(*runs) + Effort(time=math.fsum(seconds[: len(runs)]))
        return dataclasses.replace(
            effort.charged_to(best),
            status=status or best.status,
            solver=self.name,
            starts=len(runs),
            starts_agreed=len(groups[0]),
            optima=[as_optimum(_first_of_the_best(x, runs), len(x)) for x in _at_optima(groups)],
            history=dataclasses.replace(best.history, time=best.history.time + before),
            source_cost=copy.copy(cost),
        )


def as_search(solver: str | Optimizer) -> MultiStart:
    """What users pass as `solver=`. A local solver runs once, or from all of `starts=`."""
    if isinstance(solver, MultiStart):
        return solver
    if isinstance(solver, str) and one_of(solver, "solver", NAMES) == AUTO:
        return MultiStart()
    local = _local(solver)
    return MultiStart(local, starts=1, stop=_never, screen=False, name=local.name)


def accepts_shortcuts(search: MultiStart) -> bool:
    """Whether a better point that a proof or a lower rank reveals may replace the search's own."""
    return search.solver.accepts_shortcuts and search.stop is not _never


def _never(cost: Cost[Any], runs: Sequence[Run]) -> bool:
    return False


def _local(solver: str | Optimizer) -> Solver:
    if isinstance(solver, str):
        solver = getattr(solvers, CLASSES[one_of(solver, "local solver", CLASSES)])()
    if isinstance(solver, Solver):
        return solver
    if isinstance(solver, Optimizer) and not isinstance(solver, MultiStart):
        return Wrapped(solver)
    raise TypeError(
        f"solver must be an instance of a pymanopt optimizer, such as Jacobi(), or one of the "
        f"names {', '.join(NAMES)}; got {solver!r}"
    )


def _numbered(callback: Callback | None, start: int) -> Callback | None:
    return None if callback is None else lambda iterate: callback(iterate._replace(start=start))


def _entropy(seed: Seed) -> int:
    return int(copy.deepcopy(np.random.default_rng(seed)).integers(2**63))


def _timed(points: Iterator[Point], seconds: list[float]) -> Iterator[Point]:
    began = clock.seconds()
    for point in points:
        seconds.append(clock.seconds() - began)
        yield point
        began = clock.seconds()


def _descend(cost: Cost[Any], solver: Solver, point: Point) -> Run:
    if type(solver).run is Solver.run:
        return solver.descend(cost, point)
    return Run.from_run(solver.run(Cost.problem(cost), initial_point=point))  # a subclass's own


# When each of the latest searches must end, by this worker's clock.
_deadlines: dict[str, float] = {}
_REMEMBERED = 100


def _in_worker(
    cost: Cost[Any], function: Callable[..., Any], solver: Solver, point: Point, token: str
) -> Any:
    """The time that was left when a start was sent is too long if it then had to queue."""
    now = clock.seconds()
    deadline = _deadlines[token] = min(_deadlines.get(token, math.inf), now + solver.max_time)
    for old in list(_deadlines)[:-_REMEMBERED]:
        _deadlines.pop(old, None)
    with single_threaded():
        solver = solver.with_settings(max_time=max(0, deadline - now))
        output = function(copy.copy(cost), solver, point)
    if isinstance(output, Run):  # the input need not travel back
        return dataclasses.replace(output, source_cost=None)
    return output


def _at_optima(groups: list[list[Run]]) -> list[list[Run]]:
    """The converged runs of the lowest group that has any, and of those that are surely others."""
    converged = [[run for run in group if run.converged] for group in groups]
    settled = [group for group in converged if group]
    return settled[:1] + [group for group in settled[1:] if any(map(_pins_optimum, group))]


def _pins_optimum(run: Run) -> bool:
    """Under a loose tolerance, runs that lead to one optimum end at many costs."""
    return run.tol <= SAME_OPTIMUM or run.gradient_norm <= _PINNED * run.cost_resolution.stake


def _first_of_the_best(group: list[Run], runs: list[Run]) -> Run:
    """Among runs at one optimum the lowest that converged, and among equals the earliest."""
    candidates = [run for run in group if run.converged] or group
    bar = same_optimum_below(candidates[0], 1e-9)
    return min((run for run in candidates if run.cost <= bar), key=runs.index)
