"""Solve at one rank after another, each from the one before."""

import dataclasses
import math
from typing import cast

import numpy as np

from stiefel_anti._core.history import Effort, Status
from stiefel_anti._core.run import Interrupted, Run
from stiefel_anti._core.table import Table
from stiefel_anti._energy.ansatz import Ansatz
from stiefel_anti._energy.cost import Point, Stage
from stiefel_anti._energy.evaluation import Evaluation
from stiefel_anti._energy.outside import Outside, outside
from stiefel_anti._energy.result import EnergyResult, rank_row, result_of, spin_squares
from stiefel_anti._energy.starts import first_guess, grown, in_orbitals
from stiefel_anti._kernels import clock
from stiefel_anti.solvers import MultiStart, Newton

# A stage on the way is solved until it could gain this share of what its emptiest orbital does.
_ROUGH_TOL = 0.03
# The first stage is cheap and decides where the particles sit, so it has several starts.
_FIRST_STARTS = 4
# A stage takes about this many times the work of the one before, beside that of the interpreter.
_WORK_RATIO, _OVERHEAD = 3.0, 2e6
# A growth that cannot reach its accuracy goes on only while an evaluation takes less work.
_CHEAP = 5e8
# The penalty on a higher spin is multiplied by this until no such state is the lowest.
_PENALTY_RATIO = 4.0
_ENDED = (Status.STOPPED, Status.MAX_TIME, Status.INTERRUPTED)


class _Rough(Newton):
    """Leaves the check of the curvature to the last stage."""

    uses_curvature = False


class Growth:
    """Towards the rank of `target`, or with an `accuracy` no further than that needs."""

    def __init__(self, target: Ansatz, accuracy: float | None, search: MultiStart) -> None:
        self._target, self._accuracy, self._search = target, accuracy, search
        self._began = clock.seconds()
        self._runs: list[Run] = []
        self._latest = target
        self._rows: dict[int, dict[str, float]] = {}
        self._start_is_local_optimum: bool | None = None

    def result(self, start: Evaluation | None) -> EnergyResult:
        try:
            return self._finished(self._grow(start))
        except KeyboardInterrupt as interrupt:
            self._runs += [interrupt.result] if isinstance(interrupt, Interrupted) else []
            if not self._runs:
                raise
            raise Interrupted(self._finished(Status.INTERRUPTED)) from None

    def _grow(self, start: Evaluation | None) -> Status:
        """Why it ended. The last run is then the answer."""
        below, at = None, start or first_guess(self._target.smallest())
        if start is not None and self._is_target(start.ansatz):
            at = self._judge_start(start)
            if self._search.starts == 1 or self._runs[-1].status in _ENDED:
                return self._last_status(at)
        while True:
            is_last = self._is_target(at.ansatz)
            if not is_last:
                at = self._solved(
                    at, below, self._rough_search(is_first=at is not start and not below)
                )
                if self._runs[-1].status in _ENDED:
                    return self._runs[-1].status
                beyond = None if self._target.ncore else outside(at)
                following = self._following(at, beyond)
            if is_last or following is None:
                at = self._solved(at, below, self._search)
                if is_last or not self._runs[-1].converged:
                    return self._last_status(at)
                if (following := self._following(at, beyond := outside(at))) is None:
                    return self._last_status(at, beyond)
            below, at = at, grown(at, following, beyond=beyond)

    def _is_target(self, ansatz: Ansatz) -> bool:
        return (ansatz.rank, ansatz.ncore) == (self._target.rank, self._target.ncore)

    def _judge_start(self, start: Evaluation) -> Evaluation:
        end = self._solved(start, None, self._search.with_settings(starts=1))
        stays = start.electronic - end.electronic <= 1e-5 * start.ansatz.gap
        if not stays:
            self._start_is_local_optimum = False
        elif self._runs[-1].converged:
            is_checked = self._search.solver.uses_curvature
            self._start_is_local_optimum = is_checked or self._runs[-1].is_local_optimum
        return end

    def _rough_search(self, is_first: bool) -> MultiStart:
        own, is_molecule = self._search.solver, self._target.terms.electrons is not None
        solver = _Rough(tol=_ROUGH_TOL, max_iterations=own.max_iterations, callback=own.callback)
        starts = min(self._search.starts or math.inf, _FIRST_STARTS) if is_first else 1
        return MultiStart(
            solver, starts=1 if is_molecule else int(starts), seed=self._search.seed, name="newton"
        )

    def _solved(
        self, first: Evaluation, below: Evaluation | None, search: MultiStart
    ) -> Evaluation:
        while True:
            left = self._began + self._search.solver.max_time - clock.seconds()
            ansatz, before = first.ansatz, self._latest
            self._latest = ansatz
            try:
                run = search.with_settings(max_time=max(left, 0.0)).search(Stage(first, below))
            except Interrupted:
                raise
            except KeyboardInterrupt:
                self._latest = before
                raise
            self._runs.append(run)
            at = Evaluation.at(ansatz, cast(Point, run.point))
            if not run.converged or _has_lowest_spin(at):
                return at
            penalty = _PENALTY_RATIO * ansatz.spin_penalty
            self._target = dataclasses.replace(self._target, spin_penalty=penalty)
            first = in_orbitals(dataclasses.replace(ansatz, spin_penalty=penalty), at.orbitals.rows)

    def _following(self, at: Evaluation, beyond: Outside | None) -> Ansatz | None:
        """The next stage, if there is to be one."""
        ansatz, target = at.ansatz, self._target
        if beyond is None:
            return target
        energy = float(np.linalg.eigvalsh(at.levels)[0]) + ansatz.terms.constant
        self._rows[ansatz.rank] = rank_row(ansatz.rank, energy, float(beyond.gains[0]))
        needed = target.rank
        if self._accuracy is not None:
            goal = max(self._accuracy, 10 * at.rounding)
            if beyond.gains.max() <= goal:
                return None
            # Optimistic, since each orbital that is added gives the next ones more to gain.
            needed = ansatz.rank + int(np.sum(np.cumsum(beyond.shares[::-1]) > goal))
        rank, most = ansatz.rank + 2, min(needed, target.rank, ansatz.rank * 3 // 2 + 2)
        allowed = _WORK_RATIO * (ansatz.work() + _OVERHEAD)
        while rank < most and target.at_rank(rank + 1).work() <= allowed:
            rank += 1
        following = target.at_rank(target.rank if rank + 1 >= target.rank else rank)
        if self._accuracy is None:
            return following
        is_hopeless = needed >= ansatz.n or not target.at_rank(min(needed, target.rank)).fits()
        if not following.fits() or (is_hopeless and following.work() > _CHEAP):
            return None
        return following

    def _last_status(self, at: Evaluation, beyond: Outside | None = None) -> Status:
        run = self._runs[-1]
        if self._accuracy is None or not run.converged:
            return run.status
        error = max((beyond or outside(at)).gains.max(), at.rounding)
        if error <= self._accuracy:
            return Status.FULL_RANK if at.ansatz.rank == at.ansatz.n else run.status
        is_rounding = error <= 10 * at.rounding or at.ansatz.rank == at.ansatz.n
        return Status.STALLED if is_rounding else Status.NO_LOW_RANK

    def _finished(self, status: Status) -> EnergyResult:
        run = dataclasses.replace(Effort.of(*self._runs).charged_to(self._runs[-1]), status=status)
        result = result_of(self._latest, run)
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
