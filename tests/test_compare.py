import csv
import multiprocessing
import os
import shutil
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from stiefel_anti.solvers._driver.names import NAMES

import stiefel_anti as sa
from stiefel_anti.solvers import Jacobi, Solver

TENSORS = {f"t{seed}": sa.gallery.random_tensor(8, 3, seed=seed) for seed in range(3)}


class Broken(Solver):
    def iterate(self, cost, point):
        raise RuntimeError("out of ideas")


class Fatal(Solver):
    def iterate(self, cost, point):
        os._exit(1)


def without_times(table):
    return [{key: row[key] for key in row if "time" not in key} for row in table]


def test_rows_are_those_of_approximate():
    table = sa.compare(TENSORS, [3, 5], ["hosvd", Jacobi(), Jacobi(epsilon=0.1)], start=["hosvd"])
    assert len(table) == 18
    assert [row["solver"] for row in table[:3]] == ["hosvd", "jacobi", "jacobi (2)"]
    (row,) = table.where(tensor="t1", rank=5, solver="jacobi")
    expected = sa.approximate(TENSORS["t1"], 5, solver="jacobi")
    assert (row["error"], len(row.history)) == (expected.error, len(expected.history))
    assert 0 < row["time_to_best"] < row["time"]
    assert not any(row["reached_best"] for row in table.where(solver="hosvd"))
    assert f"{expected.error:#.9g}" in str(table)


def test_the_default_is_all_solvers_that_apply():
    assert "hopm" in str(sa.compare(TENSORS["t0"].to_dense(), 3, max_iterations=3))
    table = sa.compare([TENSORS["t0"]], 5, max_iterations=3)
    others = "hopm", "truncated-iteration"  # for rank d, and for energies
    assert [row["solver"] for row in table] == [name for name in NAMES if name not in others]
    assert not table.where(status="failed")


def test_a_failure_becomes_a_row_but_a_bad_request_does_not():
    broken, hopm, good = sa.compare(TENSORS["t0"], 5, [Broken(), "hopm", "newton"])
    assert (broken["status"], broken["reason"]) == ("failed", "RuntimeError: out of ideas")
    assert "equal the order" in hopm["reason"]
    assert good["converged"]
    for arguments in [(9,), (5, ["als"])]:
        with pytest.raises(ValueError, match="choose"):
            sa.compare(TENSORS, *arguments)


def test_executors_give_the_same_rows():
    arguments = TENSORS, 5, ["auto", "jacobi", Broken()]
    expected = without_times(sa.compare(*arguments))
    for pool in ThreadPoolExecutor(3), ProcessPoolExecutor(2, multiprocessing.get_context("spawn")):
        with pool:
            assert without_times(sa.compare(*arguments, executor=pool)) == expected


def test_a_worker_that_dies_becomes_a_row():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        good, dead = sa.compare(TENSORS["t0"], 5, ["jacobi", Fatal()], executor=pool)
    assert good["converged"]
    assert "BrokenProcessPool" in dead["reason"]


def test_an_interrupted_campaign_resumes(tmp_path):
    path, finished = tmp_path / "rows.jsonl", []

    def interrupt(row):
        finished.append(row)
        if len(finished) == 2:
            raise KeyboardInterrupt

    def run(solver="jacobi", tensors=TENSORS, **options):
        return sa.compare(tensors, 5, [solver], checkpoint=path, callback=interrupt, **options)

    with pytest.raises(sa.Interrupted) as caught:
        run()
    assert len(caught.value.result) == 2
    path.write_text(path.read_text() + '\n{"key": "cut of')
    table = run()
    assert len(finished) == 3
    assert without_times(table) == without_times(sa.compare(TENSORS, 5, ["jacobi"]))
    assert list(table[0].history.error) == list(finished[0].history.error)
    assert run() == table

    # Anything that could change a row must not be served from the file.
    run(tol=1e-3)
    run(Jacobi(epsilon=0.1))
    run(tensors={"t0": TENSORS["t1"]})
    assert len(finished) == 10
    for solver in ("newton", "auto"):
        (row,) = sa.compare(TENSORS["t0"], 5, {"ours": solver}, checkpoint=path)
        assert (row["starts"] > 1) == (solver == "auto")


def test_a_checkpoint_of_the_first_release_still_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parent / "data" / "v1_checkpoint.jsonl", tmp_path)
    table = sa.compare(
        sa.gallery.form("g2"), 3, ["hosvd", "newton"], checkpoint=path, callback=pytest.fail
    )
    assert (table[1]["cost"], table[1]["reached_best"]) == (pytest.approx(6 / 7), True)


def test_a_zero_core_is_not_the_best_even_if_nobody_does_better():
    (row,) = sa.compare(sa.gallery.form("w"), 3, ["jacobi"], start=np.eye(6)[:, [0, 2, 4]])
    assert (row["status"], row["reached_best"]) == ("zero-core", False)


def test_another_file_is_not_taken_for_a_checkpoint(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("precious")
    with pytest.raises(ValueError, match="not a checkpoint"):
        sa.compare(TENSORS, 5, checkpoint=path)
    assert path.read_text() == "precious"


def test_a_name_stays_text_in_a_csv(tmp_path):
    table = sa.compare({'=SUM(1,"ü")': TENSORS["t0"]}, 5, {"@mine": "jacobi"})
    table.to_csv(tmp_path / "t.csv")
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines())
    assert (row["tensor"], row["solver"]) == ('\'=SUM(1,"ü")', "'@mine")
    assert float(row["error"]) == table[0]["error"]


def test_the_first_row_does_not_pay_for_the_start_up(monkeypatch):
    ticks, evaluate = [], sa.TuckerCost.evaluate

    def slow_at_first(*arguments):
        ticks.append(1e-3 if ticks else 100.0)
        return evaluate(*arguments)

    monkeypatch.setattr("stiefel_anti._calls.entry._rehearsed", set())
    monkeypatch.setattr(sa.TuckerCost, "evaluate", slow_at_first)
    monkeypatch.setattr("time.perf_counter", lambda: float(sum(ticks)))
    first, second = sa.compare(sa.gallery.random_tensor(8, 3), 5, [sa.solvers.Newton()] * 2)
    assert first["time"] == pytest.approx(second["time"], rel=1e-6, abs=0)


def test_threads_begin_only_after_the_start_up(monkeypatch):
    """A thread that loads a kernel stops the clock, so the others would report no time."""
    threads, evaluate = [], sa.TuckerCost.evaluate

    def noted(*arguments):
        threads.append(threading.current_thread())
        return evaluate(*arguments)

    monkeypatch.setattr("stiefel_anti._calls.entry._rehearsed", set())
    monkeypatch.setattr(sa.TuckerCost, "evaluate", noted)
    with ThreadPoolExecutor(2) as pool:
        table = sa.compare(TENSORS, 5, ["jacobi", "newton"], executor=pool)
    assert threads[0] is threading.current_thread()
    assert all(row["time_to_best"] > 0 for row in table if row["reached_best"])
