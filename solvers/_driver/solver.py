"""The base class that owns the loop, so that a solver only says how to step."""

import contextlib
import copy
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer
from stiefel_anti.solvers._driver.names import CLASSES
from stiefel_anti.solvers._driver.record import Record, Stop

from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.cost import Cost, forget, is_default_start, point_for
from stiefel_anti._core.history import Iterate, Status
from stiefel_anti._core.problem import AnalyticProblem, CostProblem
from stiefel_anti._core.result import Result
from stiefel_anti._core.run import Interrupted, Run
from stiefel_anti._kernels import clock
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._support.checks import non_negative, whole_number
from stiefel_anti._support.typing import Point, Seed

Callback = Callable[[Iterate], object]


class Settings(TypedDict, total=False):
    """The keyword arguments of `Solver`, for subclasses that add their own."""

    tol: float | None
    max_iterations: int | None
    max_time: float | None
    callback: Callback | None
    verbosity: int
    log_verbosity: int
    min_gradient_norm: float | None


class Solver(Optimizer):  # type: ignore[misc]
    """A pymanopt optimizer with a history, a status and guards. Subclasses write `iterate`.

    Parameters
    ----------
    tol : float, optional
        A run has converged when the norm of the Riemannian gradient is at most `tol`, and a Newton
        step would gain less than `tol` times what is at stake, which is the smaller of the
        discarded and the kept share. For a cost of your own both are relative to its
        `typical_change`. `min_gradient_norm` is pymanopt's name for it.
    max_iterations : int, optional
        By default 1000.
    max_time : float, optional
        In seconds; by default there is no limit.
    callback : callable, optional
        Receives an `Iterate` for the start and after every iteration. A true value stops the run.
    verbosity : int
        As in pymanopt: 1 prints the outcome, 2 also every iteration.
    log_verbosity : int
        As in pymanopt: 1 keeps every iteration with its point in `result.log`.

    Attributes
    ----------
    default_tol : float
        The tolerance if none is given.
    needs : tuple of type
        The capabilities that a cost must offer, such as `interfaces.Fibres`.
    uses_curvature : bool
        Whether the solver goes on at a stationary point, and itself ends the run at an optimum.
    is_direct : bool
        Whether it gives its answer without iterating, and so takes no start.
    accepts_shortcuts : bool
        Whether a `MultiStart` of it cares only for the optimum, not for the way there. It may then
        screen its starts, and take a better point that a proof or a lower rank reveals.

    Examples
    --------
    >>> class FixedStep(sa.solvers.Solver):
    ...     def iterate(self, cost, point):
    ...         while True:
    ...             yield point
    ...             point = np.linalg.qr(point - 0.5 * cost.gradient(point))[0]
    >>> sa.approximate(sa.gallery.random_tensor(8, 3), 3, solver=FixedStep()).converged
    True
    """

    default_tol: ClassVar[float] = 1e-10
    needs: ClassVar[tuple[type, ...]] = ()
    uses_curvature: ClassVar[bool] = False
    is_direct: ClassVar[bool] = False
    accepts_shortcuts: ClassVar[bool] = False
    _seed: Seed = 0

    def __init__(
        self,
        *,
        tol: float | None = None,
        max_iterations: int | None = None,
        max_time: float | None = None,
        callback: Callback | None = None,
        verbosity: int = 0,
        log_verbosity: int = 0,
        min_gradient_norm: float | None = None,
    ) -> None:
        super().__init__(verbosity=0)
        if tol is not None and min_gradient_norm is not None:
            raise TypeError("tol and min_gradient_norm are the same setting; pass one of them")
        self.tol, self.max_iterations, self.max_time = self.default_tol, 1000, math.inf
        self.callback: Callback | None = None
        self.verbosity = whole_number(verbosity, "verbosity", 0)
        self.log_verbosity = whole_number(log_verbosity, "log_verbosity", 0)
        self._update(min_gradient_norm if tol is None else tol, max_iterations, max_time, callback)

    @property
    def name(self) -> str:
        """The name in results and tables."""
        kind = type(self)
        for name, ours in CLASSES.items():
            if kind.__name__ == ours and kind.__module__.startswith("stiefel_anti."):
                return name
        return str(vars(kind).get("_name", kind.__name__))  # release 1.0.0 offered `_name`

    def random_generator(self) -> np.random.Generator:
        """A new generator for `iterate` to draw from, which follows the call's `seed` and start."""
        return np.random.default_rng(self._seed)

    def iterate(self, cost: Any, point: Any) -> Iterator[Any]:
        """Yield the start `point`, then the point after every iteration.

        The driver scores each point and stops the generator; returning means no further progress.
        """
        raise NotImplementedError(f"{type(self).__name__} must define iterate(cost, point)")

    def point_of(self, cost: Any, state: Any) -> Any:
        """The point that a state stands for, if `iterate` yields something other than points."""
        return state

    def details_of(self, cost: Any, state: Any) -> dict[str, float]:
        """What the result reports as `details`, from the best state."""
        return {}

    def require_applies(self, cost: Cost[Any]) -> None:
        """Raise TypeError or ValueError, before any work is done, for a cost that will not do."""
        for capability in self.needs:
            if cost.capability(capability) is None:
                raise TypeError(
                    f"the solver {self.name} does not work on {cost!r}, which offers no "
                    f"{capability.__name__.lower()}; newton and trust-regions work on every cost"
                )

    def run(
        self, problem: Problem, *, initial_point: str | ArrayLike | None = None
    ) -> Result[Any, Any]:
        """Solve `cost.problem()` from a point or the name of a start, by default the HOSVD.

        Ctrl-C raises `Interrupted`, a `KeyboardInterrupt` whose `result` is the best point so far.
        """
        began, cost = clock.seconds(), cost_of(problem)
        self.require_applies(cost)
        forget(cost)
        if self.is_direct and not is_default_start(cost, initial_point):
            warn_direct(self, stacklevel=3)
            initial_point = None
        start = point_for(cost, initial_point)
        return finished(cost, lambda: self.descend(cost, start, problem=problem, began=began))

    def descend(
        self,
        cost: Cost[Any],
        start: Point,
        *,
        problem: Problem | None = None,
        began: float | None = None,
    ) -> Run:
        """One run from a point of the manifold, before the cost makes a result of it."""
        record = Record(self, cost, start, clock.seconds() if began is None else began)
        # Only the dense formula of autograd has large products for BLAS to share out.
        analytic = problem is None or isinstance(problem, AnalyticProblem)
        with own_threads() if analytic else contextlib.nullcontext():
            try:
                run = record.run(self._drive(cost, start, record, problem))
            except KeyboardInterrupt:
                raise Interrupted(record.run(Status.INTERRUPTED)) from None
        if self.verbosity >= 1:
            print(repr(cost.result(run)))
        return run

    def _drive(
        self, cost: Cost[Any], start: Point, record: Record, problem: Problem | None
    ) -> Status:
        try:
            for state in self.iterate(record.counted(cost), start):
                record.observe(state)
        except Stop as stop:
            return stop.status
        return Status.DIRECT if self.is_direct else Status.STALLED

    def _update(
        self,
        tol: float | None,
        max_iterations: int | None,
        max_time: float | None,
        callback: Callback | None,
    ) -> None:
        if tol is not None:
            self.tol = non_negative(tol, "tol")
        if max_iterations is not None:
            self.max_iterations = whole_number(max_iterations, "max_iterations", 0)
        if max_time is not None:
            self.max_time = non_negative(max_time, "max_time")
        if callback is not None:
            if not callable(callback):
                raise TypeError(f"callback must be a function of one argument, got {callback!r}")
            self.callback = callback

    def with_settings(
        self,
        *,
        tol: float | None = None,
        max_iterations: int | None = None,
        max_time: float | None = None,
        callback: Callback | None = None,
        seed: Seed = None,
    ) -> Self:
        """A copy with the settings that are given replaced."""
        solver: Self = copy.copy(self)
        solver._update(tol, max_iterations, max_time, callback)
        if seed is not None:
            solver._seed = seed
        return solver


def cost_of(problem: Problem) -> Cost[Any]:
    if not (isinstance(problem, CostProblem) and isinstance(problem.source, Cost)):
        raise TypeError(
            f"run takes the problem of a cost object, such as TuckerCost(A, rank).problem(), got "
            f"{problem!r}; for a cost of your own subclass stiefel_anti.Cost"
        )
    return problem.source


def finished(cost: Cost[Any], solve: Callable[[], Run]) -> Result[Any, Any]:
    """The cost's result of a run, also when that is interrupted."""
    if isinstance(cost, Approximation) and type(cost).value is not Approximation.value:
        warnings.warn(
            f"{type(cost).__name__} overrides value, which Newton's method and the result do not "
            "see; to add a term, subclass stiefel_anti.Cost and pass this cost as its base",
            stacklevel=3,
        )
    try:
        return cast(Result[Any, Any], cost.result(solve()))
    except Interrupted as interrupt:
        raise Interrupted(cost.result(interrupt.result)) from None


def warn_direct(solver: Solver, stacklevel: int = 4) -> None:
    warnings.warn(
        f"the solver {solver.name} does not iterate, so it runs once and uses no other start than "
        "its own; to start elsewhere choose another solver, such as newton",
        stacklevel=stacklevel,
    )
