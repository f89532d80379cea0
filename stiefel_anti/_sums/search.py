"""The greedy loop: add the closest determinant of the residual, then refine all terms."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._calls.approximate import SearchOptions
from stiefel_anti._core.cost import is_default_start
from stiefel_anti._core.expansion import rounding
from stiefel_anti._core.history import Effort, Iterate, Status
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.run import Interrupted, Run, same_optimum_below
from stiefel_anti._kernels import clock
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._proofs.certificate import allowed_gap
from stiefel_anti._sums.cost import (
    ROUGH_ITERATIONS,
    ROUGH_TOL,
    Factors,
    SumCost,
    additions,
    checked_terms,
)
from stiefel_anti._sums.expansion import listed
from stiefel_anti._sums.result import AnySum, sum_result
from stiefel_anti._sums.support import Support
from stiefel_anti._support.checks import non_negative, one_of, whole_number
from stiefel_anti._support.memory import TooLargeError
from stiefel_anti.solvers import Newton
from stiefel_anti.solvers._driver.multistart import MultiStart, as_search
from stiefel_anti.solvers._driver.names import AUTO

# At each step this many new terms are tried.
_GUESSES = 12
# Of those that differ, this many of the best are refined roughly together with the old terms.
_STARTS = 3
# Sums have long, nearly flat valleys. Only the last sum follows its valley to the end; the others
# stop at an iteration that gains less than this share of the squared error.
_LITTLE = 1e-5
# The last sum is first refined to this tolerance on a shortened list, where steps are cheaper.
_VALLEY_TOL = 1e-6
# Along such a valley, rounding hides the gain of a step well before the gradient falls to 1e-10.
_TOL, _ITERATIONS = 1e-8, 300
# A term that lowers the error by less than this share gains nothing.
_NOTHING = 1e-12
# The search gives up after this many such terms in a row.
_PATIENCE = 3


class SumOptions(SearchOptions, total=False):
    """The keywords that say how to search for a sum."""

    start: str | Sequence[ArrayLike] | Sequence[Sequence[ArrayLike]]


def greedy_sum(
    kind: type[AnySum],
    cost: SumCost,
    terms: int | None,
    max_error: float | None,
    options: SumOptions,
    support: Support | None = None,
) -> AnySum:
    """The sum with so many terms or so small an error, for a `cost` with any number of terms.

    With a `support`, the cost and a start are in its dimensions, and the result in the user's.
    """
    for name in options:
        one_of(name, "option", SumOptions.__annotations__)
    if (terms is None) == (max_error is None):
        raise TypeError(
            f"pass either terms or max_error, got terms={terms!r} and max_error={max_error!r}"
        )
    most = None if terms is None else whole_number(terms, "terms", 1)
    goal = None if max_error is None else non_negative(max_error, "max_error")
    search = _Search(cost, most, goal, options, support)
    try:
        with own_threads():
            return search.result(kind, search.grow(options.get("start")))
    except KeyboardInterrupt:
        if search.best is None:
            raise KeyboardInterrupt from None
        raise Interrupted(search.result(kind, Status.INTERRUPTED)) from None


class _Search:
    """The best sum so far, which makes a valid result at any moment."""

    def __init__(
        self,
        cost: SumCost,
        most: int | None,
        goal: float | None,
        options: SumOptions,
        support: Support | None,
    ) -> None:
        self._target, self._ridge, self._support = cost.target, cost.ridge, support
        self._most, self._goal, self._began = most, goal, clock.seconds()
        solver = options.get("solver", AUTO)
        defaults = as_search(solver)
        if solver == AUTO:
            defaults = defaults.with_settings(tol=_TOL, max_iterations=_ITERATIONS)
        self._search = defaults.with_settings(
            starts=options.get("starts"),
            seed=options.get("seed", 0),
            executor=options.get("executor"),
            tol=options.get("tol"),
            max_iterations=options.get("max_iterations"),
            max_time=options.get("max_time"),
            callback=options.get("callback"),
        )
        self._solver = self._search.solver
        self._solver.require_applies(cost)
        has_starts = isinstance(solver, MultiStart) or options.get("starts") is not None
        self._starts = self._search.starts if has_starts else None
        self._rng = np.random.default_rng(np.random.default_rng(self._search.seed).integers(2**63))
        self._effort = Effort()
        self._errors: list[float] = []
        self._is_stopped = False
        self.best: tuple[SumCost, Run] | None = None

    def grow(self, start: Any) -> Status:
        """Add terms until there are enough, or until something else ends the search."""
        cost, run = self._first(start)
        while not self._is_stopped:
            assert self.best is not None
            is_exact = cost.evaluate(list(run.point), 0).is_exact_fit
            is_enough = self._is_enough(cost, run.relative_error)
            if is_enough or is_exact:
                done = self.best[1] is run and (is_enough or self._goal is None)
                if done and run.status is not Status.STOPPED:
                    return run.status
                return Status.STALLED if self._time_left() else Status.MAX_TIME
            if not self._time_left():
                return Status.MAX_TIME
            if cost.terms - self.best[0].terms >= _PATIENCE:
                return Status.STALLED
            try:
                cost = self._cost(cost.terms + 1)
            except TooLargeError as error:
                warnings.warn(f"the search ends at {cost.terms} terms: {error}", stacklevel=4)
                return Status.STALLED
            run = self._best_of(cost, self._extensions(list(run.point)))
        return Status.STOPPED

    def _is_enough(self, cost: SumCost, error: float) -> bool:
        if self._goal is None:
            return cost.terms == self._most
        return error <= max(self._goal, allowed_gap(0))

    def _cost(self, terms: int) -> SumCost:
        return SumCost(self._target, terms, self._ridge)

    def _first(self, start: Any) -> tuple[SumCost, Run]:
        cost, most = self._cost(1), self._most
        if not isinstance(start, str | None):
            point = checked_terms(self._target, start)
            cost = self._cost(len(point) // len(self._target.particles))
            if most is not None and cost.terms > most:
                raise ValueError(f"the start has {cost.terms} terms, more than terms={most}")
            return cost, self._refined(cost, point)
        if start is not None and not is_default_start(cost, start):
            cost = self._cost(most or 1)
            points = [cost.start(start, seed=self._rng) for _ in range(self._starts or _STARTS)]
            return cost, self._best_of(cost, points, or_largest=False)
        return cost, self._closest_determinant(cost)

    def _closest_determinant(self, cost: SumCost) -> Run:
        target, given = cost.target if self._most == 1 else cost.target.coarse, self._search
        search = MultiStart(starts=self._starts, seed=given.seed, executor=given.executor)
        if target is not cost.target:  # a search on a shortened list need only be rough
            search = search.with_settings(starts=self._starts or _GUESSES, tol=ROUGH_TOL)

        def term(point: Any) -> Factors:
            return [x[:, :size] for x, size in zip(parts_of(point), target.particles, strict=True)]

        try:
            found = search.with_settings(max_time=self._time_left()).search(target.single())
        except Interrupted as interrupt:
            self._keep_unrefined(cost, term(interrupt.result.point))
            raise
        run = self._refined(cost, term(self._counted(found).point))
        if target is cost.target and found.cost <= same_optimum_below(run):
            run.starts, run.starts_agreed = found.starts, found.starts_agreed
            run.optima = [dataclasses.replace(x, point=term(x.point)) for x in found.optima]
        else:
            run.details["rough_starts"] = found.starts
        return run

    def _extensions(self, point: Factors) -> list[Factors]:
        """The point with each of the closest determinants of its residual, the best first."""
        wanted = self._starts or _STARTS
        terms = additions(self._target.coarse, self._ridge, point, self._rng, self._time_left)
        found: list[tuple[float, Factors]] = []
        tried = itertools.islice(terms, max(_GUESSES, 2 * wanted))
        for count, (share, term) in enumerate(tried, start=1):
            # Terms that hold the same share are the same, or the same but for a symmetry.
            if not any(math.isclose(share, known, rel_tol=ROUGH_TOL) for known, _ in found):
                found.append((share, term))
            if count - len(found) >= 2 * wanted - 1 or not self._time_left():
                break  # the guesses mostly repeat themselves
        return [point + term for _, term in sorted(found, key=lambda x: -x[0])[:wanted]]

    def _best_of(self, cost: SumCost, points: list[Factors], or_largest: bool = True) -> Run:
        run = rough = self._roughly(cost, points, ROUGH_TOL)
        is_last = self._is_enough(cost, rough.relative_error)
        if is_last and cost.target.coarse is not cost.target:
            run = self._roughly(cost, [list(rough.point)], _VALLEY_TOL)
        point = list(run.point)
        if or_largest and cost.terms <= cost.target.size:
            point = min(point, _largest_entries(cost), key=cost.value)
        run = self._refined(cost, point)
        run.details["rough_starts"] = rough.starts
        return run

    def _roughly(self, cost: SumCost, points: list[Factors], tol: float) -> Run:
        """The best of a few iterations from each point, on a shortened list if there is one."""
        solver = self._solver.with_settings(
            tol=max(self._solver.tol, tol),
            max_iterations=min(self._solver.max_iterations, ROUGH_ITERATIONS),
            max_time=self._time_left(),
        )
        solver.callback = None  # these errors may belong to a shortened list
        search = as_search(solver).with_settings(
            starts=len(points), seed=self._new_seed(), executor=self._search.executor
        )
        coarse = SumCost(cost.target.coarse, cost.terms, cost.ridge, points)
        try:
            return self._counted(search.search(coarse))
        except Interrupted as interrupt:
            self._keep_unrefined(cost, list(interrupt.result.point))
            raise

    def _refined(self, cost: SumCost, point: Factors) -> Run:
        """Refine all terms: to the end if they are the last sum, or else until it gains little."""
        square = math.inf

        def stops(now: Iterate) -> bool:
            nonlocal square
            gain, square = abs(square - now.relative_error**2), now.relative_error**2
            if self._support is not None:
                now = now._replace(point=self._support.widened(now.point))
            self._is_stopped = bool(self._solver.callback and self._solver.callback(now))
            is_slow = 100 * rounding(square) < gain < _LITTLE * square
            return self._is_stopped or (is_slow and not self._is_enough(cost, now.relative_error))

        search = as_search(self._solver).with_settings(
            max_time=self._time_left(), seed=self._new_seed(), callback=stops
        )
        try:
            run = self._counted(search.search(cost, cast(Any, point)))
        except Interrupted as interrupt:
            self._keep(cost, interrupt.result)
            raise
        self._keep(cost, run)
        return run

    def _keep_unrefined(self, cost: SumCost, point: Factors) -> None:
        self._keep(cost, Newton(max_iterations=0).descend(cost, point))

    def _keep(self, cost: SumCost, run: Run) -> None:
        """Keep a longer sum only if its error is lower; its cost may fall by the penalty alone."""
        last = self._errors[-1] if self._errors else math.nan
        if self.best is None or run.relative_error < last * (1 - _NOTHING):
            skipped = [last] * (cost.terms - 1 - len(self._errors))
            self.best, self._errors = (cost, run), [*self._errors, *skipped, run.relative_error]

    def _time_left(self) -> float:
        return max(0.0, self._began + self._solver.max_time - clock.seconds())

    def _new_seed(self) -> int:
        return int(self._rng.integers(2**63))

    def _counted(self, run: Run) -> Run:
        self._effort += Effort.of(run)
        return run

    def result(self, kind: type[AnySum], status: Status) -> AnySum:
        assert self.best is not None
        found = dataclasses.replace(
            self._effort.charged_to(sum_result(kind, *self.best)),
            relative_errors=np.array(self._errors),
            status=status,
            solver=self._search.name,
            time=clock.seconds() - self._began,
        )
        return found if self._support is None else self._support.result(found)


def _largest_entries(cost: SumCost) -> Factors:
    """The obvious sum, which greedy steps can miss."""
    unit = np.eye(cost.n, dtype=cost.target.dtype)
    return listed([unit[sets].swapaxes(1, 2) for sets in cost.target.largest(cost.terms)])
