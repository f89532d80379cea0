"""`certify=True`: solve the relaxation around a result, within the limits on time and memory."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from stiefel_anti._core import bases
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.history import Effort, Iterate, Status
from stiefel_anti._core.proofs import Relaxable, Relaxed
from stiefel_anti._core.result import Result
from stiefel_anti._core.run import (
    Interrupted,
    Run,
    as_optimum,
    best_certificate,
    same_optimum_below,
)
from stiefel_anti._kernels import clock
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._proofs import truncation
from stiefel_anti._proofs.certificate import Certificate, allowed_gap, sharpest
from stiefel_anti._proofs.relaxation import Relaxation
from stiefel_anti._proofs.witness import witnessed_bound
from stiefel_anti._support.memory import TooLargeError
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.solvers import Newton
from stiefel_anti.solvers._driver.multistart import MultiStart, accepts_shortcuts

# The check of a witness takes about as long as this many steps.
_CHECK_STEPS = 2
# After these steps, the top eigenvectors are tried as starts.
_PROBES = (12, 24, 48, 96, 192, 384)


class ProofIterate(Iterate):
    """What a callback receives after each step of the relaxation, with the gap that is left."""

    gap: float


def certified(cost: Cost[Any], result: Result[Any, Any], search: MultiStart) -> Result[Any, Any]:
    """The result with the best certificate to be had, or a better result where that reveals one.

    The callback and the time limit are those of the `search` that found it.
    """
    if result.status is Status.STOPPED:
        return result
    proof = _Proof(cost, result, search)
    with own_threads():
        for stage in (proof.search, proof.check):  # a witness is checked however its search ended
            try:
                stage()
            except KeyboardInterrupt:
                proof.status, proof.note = Status.INTERRUPTED, "the relaxation was interrupted"
            except TooLargeError as error:
                proof.note = str(error)
    if proof.status is Status.INTERRUPTED:
        raise Interrupted(proof.result()) from None
    return proof.result()


class _Proof:
    """The best point and the bounds so far, which make a valid result at any moment."""

    def __init__(self, cost: Cost[Any], result: Result[Any, Any], search: MultiStart) -> None:
        self.status: Status | None = None
        self.note = ""
        self._cost, self._given, self._began = cost, result, clock.seconds()
        self._callback, self._max_time = search.solver.callback, search.solver.max_time
        self._deadline = self._began + self._max_time - result.time
        self._may_replace = accepts_shortcuts(search)
        self._best: Run = result
        self._descents: list[Run] = []
        self._is_new_start = False  # whether the best point is more than the given one refined
        self._bounds: list[Certificate] = []
        self._unchecked: tuple[Relaxation, list[Array]] | None = None

    def search(self) -> None:
        """Relax around the best point, and again around each better one that turns up."""
        self._bounds.append(self._given.certificate)
        if self._is_closed():
            return
        if not isinstance(self._cost, Relaxable):
            self.note = "the relaxation does not cover this cost"
            return
        self._improve([self._given.point])  # a loose tolerance would leave a gap of its own
        while not self._is_closed():
            relaxed = self._cost.relaxed(self._best.point)
            if isinstance(relaxed, str):
                self.note = relaxed
                return
            if not self._relax(relaxed):
                return
            self.check()

    def _relax(self, relaxed: Relaxed) -> bool:
        """Whether the relaxation ended at a better point than it started from."""
        error, kept = self._best.relative_error, self._best.overlap**2
        if clock.seconds() >= self._deadline:
            self.note = "max_time ran out before the relaxation"
            return False
        if kept < self._cost.least_kept:
            self.note = "the relaxation needs a point whose core does not vanish"
            return False
        full, occupations = [], np.zeros(len(relaxed.kept[0]))
        for columns, (weights, orbitals) in zip(relaxed.kept, relaxed.natural, strict=True):
            full.append(bases.completed(columns, weights, orbitals))
            occupations += abs(full[-1].conj().T @ orbitals) ** 2 @ weights
        stake = 2 * error * allowed_gap(error)
        open_gap = error**2 - sharpest(self._bounds, error).bound ** 2
        size, tail, self.note = truncation.choose(
            relaxed.family, occupations, stake, open_gap, self._max_time
        )
        if not size:
            return False
        leading = [np.ascontiguousarray(basis[:, :size]) for basis in full]
        relaxation = Relaxation(relaxed.family.form(leading))
        self._unchecked = relaxation, leading
        tolerance = 0.1 * max(stake, tail) / (kept * relaxation.form.power)

        def improves(vectors: Array) -> bool:
            found = self._improve(relaxed.point_of(relaxation.form.bases_near(x)) for x in vectors)
            self._is_new_start |= found
            return found

        last = clock.seconds()
        for step, vectors in enumerate(relaxation.steps(tolerance), start=1):
            if self._is_stopped(step, relaxation.gap * kept * relaxation.form.power + tail):
                self.status, self.note = Status.STOPPED, "the callback stopped the relaxation"
                return False
            if relaxation.gap <= tolerance:
                self.note = self.note or "the rounding of the relaxation leaves this gap"
                return False
            now = clock.seconds()
            if now + (1 + _CHECK_STEPS) * (now - last) > self._deadline:
                self.note = "max_time ended the relaxation"
                return False
            if step in _PROBES and improves(vectors):
                return True
            last = clock.seconds()
        self.note = self.note or "the relaxation does not close this gap"
        return improves(vectors)

    def _improve(self, starts: Iterable[Point]) -> bool:
        """Run Newton's method from each start, until one beats the best point."""
        for start in starts:
            newton = Newton(max_time=max(0.0, self._deadline - clock.seconds()))
            self._descents.append(run := newton.descend(self._cost, start))
            if same_optimum_below(run, 1e-11) < self._best.cost:
                self._best = run
                self._bounds += self._cost.bounds(run, free=True)
                return True
        return False

    def _is_closed(self) -> bool:
        return best_certificate(self._best, self._bounds).is_tight

    def _is_stopped(self, step: int, square_gap: float) -> bool:
        if self._callback is None:
            return False
        best, error = self._best, self._best.relative_error
        seconds = self._given.time + clock.seconds() - self._began
        sizes = best.error, error, best.gradient_norm
        iterate = ProofIterate(
            step, best.point, *sizes, seconds, self._given.starts, cost=best.cost
        )
        iterate.gap = error - math.sqrt(max(error**2 - square_gap, 0))
        return bool(self._callback(iterate))

    def check(self) -> None:
        """Turn the best witness so far into a bound. Only here does the relaxation claim one."""
        if self._unchecked is not None:
            relaxation, leading = self._unchecked
            form, relations, self._unchecked = relaxation.form, relaxation.witness(), None
            del relaxation  # its arrays make room for those of the check
            bound, field = witnessed_bound(form, relations), self._given.field
            witness = {"bases": np.array(leading), "relations": relations}
            self._bounds.append(Certificate("relaxation", bound, field, witness=witness))

    def result(self) -> Result[Any, Any]:
        result, best = self._given, self._best
        notes = [] if self._is_closed() else [self.note]
        if best is not result and self._may_replace:
            result = self._replaced()
        elif same_optimum_below(best) < result.cost:
            notes.append(f"another point has the relative error {best.relative_error:.10g}")
        result = dataclasses.replace(
            Effort.of(self._given, *self._descents).charged_to(result),
            status=self.status or result.status,
            time=self._given.time + clock.seconds() - self._began,
        )
        found = best_certificate(result, self._bounds)
        if not found.is_tight:
            found = dataclasses.replace(found, note="; ".join(filter(None, [found.note, *notes])))
        result.certificate = found
        on_error = [each for each in self._bounds if each.quantity != "cost"]
        unconditional = [each.bound for each in on_error if each.field == "complex"]
        result.error_lower_bound = max(unconditional, default=0.0) * result.norm
        return result

    def _replaced(self) -> Result[Any, Any]:
        """The result at the better point, which is one more start unless it refines the best."""
        given, best, starts = self._given, self._best, self._given.starts
        # Starts that had converged, however loosely, still count for their optimum once refined.
        bar = same_optimum_below(given if given.converged and not self._is_new_start else best)
        agreed = given.starts_agreed if given.cost <= bar else 0
        count = sum(optimum.count for optimum in given.optima if optimum.cost <= bar)
        others = [optimum for optimum in given.optima if optimum.cost > bar]
        if self._is_new_start:
            starts, agreed, count = starts + 1, agreed + 1, count + 1
        elif not given.converged:
            agreed, count = max(agreed, 1), count + 1
        run = dataclasses.replace(
            best,
            solver=given.solver,
            starts=starts,
            starts_agreed=agreed,
            optima=[as_optimum(best, count), *others] if best.converged else others,
        )
        return cast(Result[Any, Any], self._cost.result(run))
