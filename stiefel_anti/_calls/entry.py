"""One run of a comparison, and its row."""

import contextlib
import copy
import dataclasses
import hashlib
import math
import pickle
import secrets
from typing import Any, TypeAlias

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from stiefel_anti._core.cost import Cost, point_for
from stiefel_anti._core.input import Input
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.table import Row
from stiefel_anti._kernels import clock
from stiefel_anti._kernels.threads import single_threaded
from stiefel_anti.solvers._driver.multistart import as_search

SolverLike: TypeAlias = str | Optimizer

_MEASURES = (
    "error",
    "relative_error",
    "overlap",
    "cost",
    "gradient_norm",
    "iterations",
    "time",
    "converged",
    "starts",
    "starts_agreed",
    "cost_evaluations",
    "gradient_evaluations",
    "hessian_products",
)
# A process's start-up takes some hundredths of a second.
_REHEARSAL_SECONDS = 0.05
# Beside evaluations of more operations than this, the start-up does not show.
_REHEARSAL_WORK = 1e9
_rehearsed: set[tuple[Any, ...]] = set()


@dataclasses.dataclass
class Entry:
    """All of a run but its input, which travels on its own."""

    heading: dict[str, Any]
    spin: str | None
    solver: SolverLike
    start: Any
    options: dict[str, Any]

    def key(self, subject: Input | Cost[Any]) -> str:
        """A fingerprint of all that the row depends on."""
        # The keys of earlier releases must stay valid, and their rows had no column `cost`.
        row = {name: cell for name, cell in self.row("", None).items() if name != "cost"}
        digest = hashlib.sha256(repr((row, self.options)).encode() + _pickled(self.solver))
        if isinstance(subject, Cost):
            digest.update(_pickled(subject))
        else:
            arrays = subject.to_arrays()
            for name in sorted(arrays.keys() - self.heading.keys()):
                digest.update(np.ascontiguousarray(arrays[name]).data)
        digest.update(b"".join(np.asarray(part).tobytes() for part in parts_of(self.start)))
        return digest.hexdigest() + (self.spin or "")

    def cost_on(self, subject: Input | Cost[Any]) -> Cost[Any]:
        """A copy of an input has no cached HOSVD, so every solver pays for its own start."""
        fresh = copy.copy(subject)
        return fresh if isinstance(fresh, Cost) else fresh.cost(self.heading["rank"], self.spin)

    def row(self, status: str, reason: str | None) -> Row:
        return Row(**self.heading, status=status, **dict.fromkeys(_MEASURES), reason=reason)

    def failure(self, error: BaseException) -> Row:
        known = isinstance(error, ValueError | TypeError)
        row = self.row("failed", str(error) if known else f"{type(error).__name__}: {error}")
        row["converged"] = False
        return row


def execute(subject: Input | Cost[Any], run: Entry) -> Row:
    try:
        cost = run.cost_on(subject)
        if isinstance(subject, Cost):  # its input keeps the HOSVD, so no solver is to pay for that
            point_for(cost, run.start)
        rehearse(subject, run)
        found = as_search(run.solver).with_settings(**run.options).search(cost, run.start)
    except Exception as error:
        return run.failure(error)
    row = run.row(found.status.value, None)
    measures = {name: getattr(found, name) for name in _MEASURES}
    row.update({name: x for name, x in measures.items() if not math.isnan(x)}, **found.details)
    if isinstance(subject, Cost):
        row["resolution"] = found.cost_resolution.margin()
    row.history = found.history
    return row


def rehearse(subject: Input | Cost[Any], run: Entry) -> None:
    """Spend a process's one-time start-up off the clock, or the first row would pay for it.

    Newton's method stands in for a solver object, which might notice a second run.
    """
    name = run.solver if isinstance(run.solver, str) else "newton"
    sizes = (run.heading[key] for key in ("n", "order", "rank"))
    kind = name, type(subject), getattr(subject, "dtype", None), run.spin, *sizes
    if kind in _rehearsed:
        return
    _rehearsed.add(kind)
    search, compiled = as_search(name).with_settings(max_time=_REHEARSAL_SECONDS), None
    while compiled != clock.seconds_compiling():  # until one has needed no further kernel
        compiled = clock.seconds_compiling()
        with contextlib.suppress(Exception):  # the real run reports what is wrong
            if (cost := run.cost_on(subject)).work <= _REHEARSAL_WORK:
                search.search(cost)


def execute_in_worker(subject: Input | Cost[Any], run: Entry) -> Row:
    with single_threaded():
        return execute(subject, run)


def _pickled(thing: object) -> bytes:
    try:
        return pickle.dumps(thing, protocol=5)
    except (pickle.PicklingError, AttributeError, TypeError):
        return secrets.token_bytes()  # it cannot be told from another, so it always runs
