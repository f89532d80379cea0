"""Run several solvers on several inputs, here or on an executor."""

import contextlib
import math
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._calls.checkpoint import Checkpoint
from stiefel_anti._calls.entry import SolverLike, execute, execute_in_worker, rehearse
from stiefel_anti._calls.plan import Planned, plan
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.input import Input
from stiefel_anti._core.optimality import Resolution
from stiefel_anti._core.run import Interrupted
from stiefel_anti._core.table import Row, Table
from stiefel_anti._kernels.threads import own_threads
from stiefel_anti._support import remote
from stiefel_anti._support.atomic import FilePath
from stiefel_anti._support.checks import whole_number

Subject: TypeAlias = Input | ArrayLike | Cost[Any]

_SHOWN = ("error", "relative_error", "gradient_norm", "iterations", "time", "status")


def compare(
    tensors: Subject | Iterable[Subject] | Mapping[Any, Subject],
    rank: int | Iterable[int] | None = None,
    solvers: SolverLike | Iterable[SolverLike] | Mapping[str, SolverLike] | None = None,
    *,
    spin: str | None = None,
    start: str | Sequence[str] | ArrayLike = "hosvd",
    starts: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    callback: Callable[[dict[str, Any]], object] | None = None,
) -> Table:
    """Run every solver on every input, at every rank and from every start.

    Parameters
    ----------
    tensors : input, list of inputs, or dict from name to input
        Tensors, wave functions, or costs of your own. A list of lists is one tensor.
    rank : int or list of int
        A cost has its rank already, and takes none.
    solvers : list, or dict from label to solver, optional
        Names, our solvers, your own, or any pymanopt optimizer. By default all that apply.
    spin : str, optional
        For the wave functions among the inputs; see `fermions.best_orbitals`.
    start : str, list of str, or array_like of shape (n, rank)
        As for `approximate`. With a list of names, every solver runs from each.
    starts, tol, max_iterations, max_time, seed : optional
        As for `approximate`, and the same for every run.
    executor : concurrent.futures.Executor, optional
        Runs the comparison side by side, each run on one thread.
    checkpoint : path, optional
        Finished rows are appended to this file, and a later call reuses those whose tensor,
        solver and settings are the same.
    callback : callable, optional
        Receives each row when it is finished.

    Returns
    -------
    Table
        One row per run, which has its `History` as `row.history`. A run that fails has the status
        "failed" and a `reason`. `reached_best` tells whether a run ended at the smallest cost of
        its input and rank, and `time_to_best` when it first got there; a run with several starts
        is charged for all. Times include the start and every evaluation that the solver uses,
        but not compilation or scoring. For a cost, `resolution` says how much higher another
        may be and still count as the same.

    Raises
    ------
    Interrupted
        On Ctrl-C; its `result` is the table of the finished rows.

    Examples
    --------
    >>> table = sa.compare(sa.gallery.form("w"), 3, ["newton", "jacobi"])
    >>> [(row["solver"], row["status"], row["reached_best"]) for row in table]
    [('newton', 'converged', True), ('jacobi', 'zero-core', False)]
    """
    options = {
        "starts": None if starts is None else whole_number(starts, "starts", 1),
        "tol": tol,
        "max_iterations": max_iterations,
        "max_time": max_time,
        "seed": whole_number(seed, "seed", 0),
    }
    runs = plan(tensors, rank, spin, solvers, start, options)
    if not runs:
        raise ValueError(f"nothing to run: rank is {rank!r}, solvers {solvers!r}, start {start!r}")
    remote.require_executor(executor)
    store = Checkpoint(checkpoint)
    keys = [run.key(cargo.content) if checkpoint is not None else "" for cargo, run in runs]
    rows = {index: store.rows[key] for index, key in enumerate(keys) if key in store.rows}
    waiting = {index: run for index, run in enumerate(runs) if index not in rows}
    try:
        with own_threads(), contextlib.closing(_finished(waiting, executor)) as finished:
            for index, row in finished:
                rows[index] = row
                store.add(keys[index], row)
                if callback is not None:
                    callback(row)
    except KeyboardInterrupt:
        raise Interrupted(_table(rows)) from None
    return _table(rows)


def _finished(
    runs: dict[int, Planned], executor: Executor | None
) -> Generator[tuple[int, Row], None, None]:
    if executor is None:
        yield from ((index, execute(cargo.content, run)) for index, (cargo, run) in runs.items())
        return
    if isinstance(executor, ThreadPoolExecutor):  # a thread that compiles stops the clock of all
        for cargo, run in runs.values():
            rehearse(cargo.content, run)
    indices = list(runs)
    tasks = (remote.Task(execute_in_worker, cargo, (run,)) for cargo, run in runs.values())
    with contextlib.closing(remote.as_finished(executor, tasks, all_needed=True)) as outputs:
        for number, row in outputs:
            index = indices[number]
            yield index, runs[index][1].failure(row) if isinstance(row, Exception) else row


def _table(rows: dict[int, Row]) -> Table:
    ordered = [rows[index] for index in sorted(rows)]
    bars: dict[Any, float] = {}
    for row in ordered:
        if row.history is not None:
            row.setdefault("cost", (row["relative_error"] or 0) ** 2)  # an old checkpoint has none
            of_error = Resolution.of_error(row["cost"], (row["overlap"] or 1) ** 2)
            bar = row["cost"] + row.get("resolution", of_error.margin())
            problem = row["tensor"], row["rank"]
            bars[problem] = min(bars.get(problem, math.inf), bar)
    for row in ordered:
        row.update(reached_best=False, time_to_best=None)
        bar = bars.get((row["tensor"], row["rank"]), -math.inf)
        if row.history is not None and row["cost"] <= bar and row["status"] != "zero-core":
            first = float(row.history.time[np.argmax(row.history.cost <= bar)])
            row.update(reached_best=True, time_to_best=first if row["starts"] == 1 else row["time"])
    varying = [key for key in ("tensor", "rank", "start") if len({row[key] for row in ordered}) > 1]
    own_cost = ["cost"] if any(row["rank"] is None for row in ordered) else []
    return Table(ordered, [*varying, "solver", *own_cost, *_SHOWN, "reached_best", "reason"])
