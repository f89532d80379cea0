"""Solve at one rank after another, each from the one before."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from stiefel_anti._core.cost import Cost
from stiefel_anti._core.history import Effort, Status
from stiefel_anti._core.run import Interrupted, Run
from stiefel_anti._core.table import Table
from stiefel_anti._energy import rivals
from stiefel_anti._energy.ansatz import Ansatz
from stiefel_anti._energy.cost import Point, Stage
from stiefel_anti._energy.evaluation import Evaluation, Orbitals
from stiefel_anti._energy.outside import outside
from stiefel_anti._energy.result import EnergyResult, rank_row, result_of, spin_squares
from stiefel_anti._energy.schedule import Schedule
from stiefel_anti._energy.starts import first_guess, grown, in_orbitals
from stiefel_anti._kernels import clock
from stiefel_anti._support.typing import Array
from stiefel_anti.solvers import MultiStart, Newton

# A stage on the way is solved until it could gain this share of what its emptiest orbital does.
_ROUGH_GAIN = 0.01
# The penalty on a higher spin is multiplied by this until no such state is the lowest.
_PENALTY_RATIO = 4.0
# A start was at a local optimum if it gains less than this share of the gap.
_STAYS = 1e-5
# If the last solve gains less than this share of an estimate, that needs no renewal.
_POLISH = 0.1
# So many rival determinants at most are grown to the last rank as further starts.
_GROWN_RIVALS = 3


class _Rough(Newton):
    """Ends once the preconditioner expects little more, without the price of making sure."""

    def iterate(self, cost: Cost[Any], point: Any) -> Iterator[Any]:
        for reached in super().iterate(cost, point):
            yield reached
            model = cost.remembered(reached, 2)
            if model is not None and model.rough_gain() <= _ROUGH_GAIN * model.stake + model.noise:
                return


class _Ended(Exception):
    """The time is up, or the callback has stopped the search."""


class Growth:
    """One call of `ground_state`. The `search` is for the last rank."""

    def __init__(self, target: Ansatz, schedule: Schedule, search: MultiStart) -> None:
        self._target, self._schedule, self._search = target, schedule, search
        self._rough = _Rough(max_iterations=search.solver.max_iterations)
        self._began, self._effort = clock.seconds(), Effort()
        self._latest: tuple[Ansatz, Run] | None = None
        self._estimates: Array | None = None  # those of the latest run, once they are known
        self._minima: list[Evaluation] = []
        self._rows: dict[int, dict[str, float]] = {}
        self._start_is_local_optimum: bool | None = None

    def result(self, start: Evaluation | None) -> EnergyResult:
        try:
            return self._judged(self._grow(start))
        except _Ended:
            return self._result()
        except KeyboardInterrupt:
            if self._latest is None:
                raise
            raise Interrupted(self._result(Status.INTERRUPTED)) from None

    def _grow(self, start: Evaluation | None) -> Evaluation:
        if start is not None and self._is_last(start.ansatz):
            at = self._judge_start(start)
            if self._search.starts == 1:
                return at
        else:
            at = self._solved_roughly(start or first_guess(self._target.smallest()))
        at, below = self._among_rivals(at), None
        while not self._is_last(at.ansatz):
            if (higher := self._higher(at)) is None:
                rough, errors, at = at, self._estimates, self._solved_fully(at, below)
                gains = np.linalg.eigvalsh(rough.levels) - np.linalg.eigvalsh(at.levels)
                if errors is not None and (np.abs(gains) <= _POLISH * errors).all():
                    self._estimates = errors - gains
                    return at
                if not self._run.converged or (higher := self._higher(at)) is None:
                    return at
            below, at = at, higher if self._is_last(higher.ansatz) else self._solved_roughly(higher)
        return self._solved_fully(at, below)

    def _is_last(self, ansatz: Ansatz) -> bool:
        return (ansatz.rank, ansatz.ncore) == (self._target.rank, self._target.ncore)

    @property
    def _run(self) -> Run:
        assert self._latest is not None
        return self._latest[1]

    def _seconds_left(self) -> float:
        return max(self._began + self._search.solver.max_time - clock.seconds(), 0.0)

    def _judge_start(self, start: Evaluation) -> Evaluation:
        end = self._solved(start, [], self._search.with_settings(starts=1))
        if start.electronic - end.electronic > _STAYS * start.ansatz.gap:
            self._start_is_local_optimum = False
        elif self._run.converged:
            self._start_is_local_optimum = self._run.is_local_optimum
        return end

    def _among_rivals(self, at: Evaluation) -> Evaluation:
        """Look for other determinants, and go on from the lowest if `at` is one too."""

        def solve(guess: Evaluation) -> Evaluation | None:
            if not (seconds := self._seconds_left()):
                return None
            run = self._rough.with_settings(max_time=seconds).descend(Stage(guess), guess.point)
            self._effort += Effort.of(run)
            return Evaluation.at(guess.ansatz, cast(Point, run.point))

        if self._search.starts == 1 or self._target.ncore:
            return at
        own = at if at.ansatz.rank == max(at.ansatz.particles) and len(at.cores) == 1 else None
        rng = np.random.default_rng(self._search.seed)
        self._minima = rivals.local_minima(self._target, solve, rng, own)
        if own is None or self._minima[0] is own:
            return at
        return self._solved_roughly(self._minima[0])

    def _higher(self, at: Evaluation) -> Evaluation | None:
        """The start of the next stage, if there is to be one."""
        if self._target.ncore:
            return grown(at, self._target)
        beyond, rank = outside(at), at.ansatz.rank
        self._estimates = beyond.gains
        energy = float(np.linalg.eigvalsh(at.levels)[0]) + at.ansatz.terms.constant
        self._rows[rank] = rank_row(rank, energy, float(beyond.gains[0]))
        if not self._schedule.suffices(at, beyond.gains):
            following = self._schedule.following(self._target, at, beyond)
            return None if following is None else grown(at, following, beyond=beyond)
        for gains, joined in rivals.challenges(at, self._minima):
            if not self._schedule.suffices(at, gains) and joined.ansatz.rank <= self._target.rank:
                return joined
        return None

    def _solved_roughly(self, first: Evaluation) -> Evaluation:
        solver = self._rough.with_settings(callback=self._search.solver.callback)
        return self._solved(first, [], MultiStart(solver, starts=1, name="newton"))

    def _solved_fully(self, first: Evaluation, below: Evaluation | None) -> Evaluation:
        others = rivals.contenders(first, self._minima)[:_GROWN_RIVALS]
        origins = [each for each in others if each.ansatz.rank <= first.ansatz.rank]
        return self._solved(first, origins + ([below] if below else []), self._search)

    def _solved(
        self, first: Evaluation, origins: Sequence[Evaluation], search: MultiStart
    ) -> Evaluation:
        ansatz, search = first.ansatz, search.with_settings(max_time=self._seconds_left())
        try:
            run = search.search(Stage(first, origins))
        except Interrupted as interrupt:
            self._note(ansatz, interrupt.result)
            raise
        self._note(ansatz, run)
        if run.status in (Status.STOPPED, Status.MAX_TIME):
            raise _Ended
        at = Evaluation.at(ansatz, cast(Point, run.point))
        if not (run.converged or isinstance(search.solver, _Rough)) or _has_lowest_spin(at):
            return at
        penalty = _PENALTY_RATIO * ansatz.spin_penalty
        self._target = dataclasses.replace(self._target, spin_penalty=penalty)
        orbitals = Orbitals(dataclasses.replace(ansatz, spin_penalty=penalty), at.orbitals.rows)
        return self._solved(in_orbitals(orbitals), origins, search)

    def _note(self, ansatz: Ansatz, run: Run) -> None:
        self._latest, self._effort = (ansatz, run), self._effort + Effort.of(run)
        self._estimates = None

    def _judged(self, at: Evaluation) -> EnergyResult:
        """What a rival's orbitals really gain is a floor for the estimate of the error."""
        result = self._result()
        for gains, _ in rivals.challenges(at, self._minima):
            result.error_estimates = np.maximum(result.error_estimates, gains)
        result.by_rank[-1]["error_estimate"] = result.error_estimate
        status = (
            self._schedule.status(at, result.error_estimates) if result.converged else result.status
        )
        return dataclasses.replace(result, status=status, time=clock.seconds() - self._began)

    def _result(self, status: Status | None = None) -> EnergyResult:
        assert self._latest is not None
        ansatz, run = self._latest
        run = dataclasses.replace(self._effort.charged_to(run), status=status or run.status)
        result = result_of(ansatz, run, self._estimates)
        rows = self._rows | {result.rank: result.by_rank[0]}
        result.by_rank, result.time = Table(rows.values()), clock.seconds() - self._began
        result.start_is_local_optimum = self._start_is_local_optimum
        return result


def _has_lowest_spin(at: Evaluation) -> bool:
    """Whether the states have the spin that is asked for, if any. The next has <S^2> 2 higher."""
    spin = abs(at.ansatz.particles[0] - at.ansatz.particles[1]) / 2
    if not at.ansatz.spin_penalty:
        return True
    return bool(spin_squares(at.ansatz, at.cores).max() < spin * (spin + 1) + 0.01)
