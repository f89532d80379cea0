import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from stiefel_anti.solvers._driver import screening

import stiefel_anti as sa
from stiefel_anti._core.capabilities import Screening
from stiefel_anti._kernels.ascent import Goal
from stiefel_anti.solvers import MultiStart
from tests import reference

# It has several optima, and the HOSVD does not lead to the best.
RUGGED = sa.gallery.random_tensor(14, 4, seed=6)
NOBODY = np.zeros(1, bool)


@pytest.fixture
def threads(monkeypatch):
    monkeypatch.setattr(screening, "_THREADED_WORK", 0)
    return lambda count: monkeypatch.setattr(screening, "thread_count", lambda: count)


def summary(result):
    effort = result.starts, result.starts_agreed, result.cost_evaluations, result.hessian_products
    return effort, result.optima, result.factor.tobytes()


@pytest.mark.parametrize(("n", "order", "rank"), [(9, 3, 5), (9, 3, 7), (9, 4, 6), (8, 5, 5)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_an_ascent_ends_where_the_dense_tensor_keeps_as_much_as_it_says(rng, n, order, rank, dtype):
    tensor = reference.gaussian_tensor(rng, n, order, dtype)
    cost, start = sa.TuckerCost(tensor, rank), reference.orthonormal(rng, n, rank, dtype)
    summit = cost.capability(Screening).ascend(start, goal := Goal(1e-10, 300, start, -1.0, NOBODY))
    core = reference.multiply(reference.dense(tensor), summit.point.conj().T)
    assert summit.kept == pytest.approx((np.linalg.norm(core) / tensor.norm()) ** 2, rel=1e-12)
    assert summit.gradient_norm == pytest.approx(
        np.linalg.norm(cost.gradient(summit.point)), abs=1e-12
    )
    best = sa.approximate(tensor, rank, start=summit.point, starts=1)
    assert summit.arrived
    assert summit.kept == pytest.approx(best.overlap**2, rel=1e-7)

    short = cost.capability(Screening).ascend(
        start, goal._replace(known=best.factor, known_kept=best.overlap**2)
    )
    assert short.at_known
    assert short.evaluations < summit.evaluations
    assert (
        not cost.capability(Screening)
        .ascend(start, goal._replace(known=best.factor, known_kept=short.kept / 2))
        .at_known
    )
    assert (
        cost.capability(Screening).ascend(start, goal._replace(cancelled=~NOBODY)).evaluations == 0
    )


def test_every_optimum_listed_is_one_and_every_start_is_counted():
    result, cost = sa.approximate(RUGGED, 6), sa.TuckerCost(RUGGED, 6)
    assert len(result.optima) > 2
    assert result.cost < sa.approximate(RUGGED, 6, starts=1).cost - 1e-4
    assert result.details["ascent_evaluations"] > result.iterations
    assert sum(optimum.count for optimum in result.optima) == result.starts
    for optimum in result.optima:
        assert cost.is_local_optimum(optimum.point)
        assert cost.value(optimum.point) == pytest.approx(optimum.cost, rel=1e-14, abs=0)
    plain = sa.approximate(RUGGED, 6, solver=MultiStart(starts=result.starts, screen=False))
    assert plain.cost == pytest.approx(result.cost, rel=1e-12)
    assert plain.hessian_products > 5 * result.hessian_products


def test_among_many_optima_those_that_fall_behind_are_abandoned(monkeypatch):
    complete = sa.approximate(RUGGED, 6, starts=30)
    monkeypatch.setattr(screening, "_MANY_OPTIMA", 2)
    seen, cost = [], sa.TuckerCost(RUGGED, 6)
    search = MultiStart(stop=lambda _, runs: seen.append(runs[-1]) or len(runs) == 30)
    result = sa.approximate(RUGGED, 6, solver=search)
    abandoned = [run for run in seen if not run.converged]
    assert result.cost == complete.cost
    assert abandoned
    assert sum(optimum.count for optimum in result.optima) == result.starts - len(abandoned)
    assert all(cost.is_local_optimum(optimum.point) for optimum in result.optima)
    for run in abandoned:
        assert (run.status, run.optima, len(run.history)) == ("stalled", [], 1)
        assert run.cost == pytest.approx(cost.value(run.point), rel=1e-12)
        assert run.gradient_norm == pytest.approx(np.linalg.norm(cost.gradient(run.point)))
    assert result.cost_evaluations < complete.cost_evaluations


@pytest.mark.parametrize("setting", [("_MANY_OPTIMA", 8), ("_MANY_OPTIMA", 2), ("_MUCH_WORK", 0)])
def test_the_answer_is_the_same_on_threads_with_a_callback_and_on_an_executor(
    threads, monkeypatch, setting
):
    monkeypatch.setattr(screening, *setting)
    threads(1)
    expected, seen = summary(sa.approximate(RUGGED, 6, starts=16)), []

    def watch(iterate):
        assert threading.current_thread() is threading.main_thread()
        seen.append(iterate.start)

    threads(3)
    assert summary(sa.approximate(RUGGED, 6, starts=16)) == expected
    assert summary(sa.approximate(RUGGED, 6, starts=16, callback=watch)) == expected
    assert (seen, set(seen)) == (sorted(seen), set(range(16)))
    with ThreadPoolExecutor(2) as pool:
        assert summary(sa.approximate(RUGGED, 6, starts=16, executor=pool)) == expected


def test_a_generator_is_left_in_the_same_state_on_any_number_of_threads(threads):
    draws = []
    for count in (1, 8):
        threads(count)
        rng = np.random.default_rng(1)
        sa.approximate(sa.gallery.random_tensor(), 6, seed=rng)
        draws.append(rng.random(3))
    assert_array_equal(*draws)


@pytest.mark.parametrize("start", [1, 2, 3, 4])
def test_a_callback_stops_the_search_at_any_start(threads, start):
    threads(2)
    before = threading.active_count()
    result = sa.approximate(RUGGED, 6, callback=lambda iterate: iterate.start == start)
    assert (result.status, result.starts) == ("stopped", start + 1)
    assert threading.active_count() == before
    threads(1)
    serial = sa.approximate(RUGGED, 6, callback=lambda iterate: iterate.start == start)
    assert summary(serial) == summary(result)


def test_a_clear_gap_ends_the_search_early_unless_the_core_does_not_fill_it():
    planted = sa.gallery.planted_tensor(24, 4, 8, noise=1)
    result = sa.approximate(planted, 8)
    assert result.starts == result.starts_agreed < 12
    # Each of four heavy directions is tied to a diffuse rest, so together they hold no core.
    rng, unit = np.random.default_rng(0), np.eye(40)
    decoy = 0.3 * sa.wedge(*unit[-4:])
    for heavy in range(4):
        array = np.zeros((40,) * 4)
        array[heavy, 4:, 4:, 4:] = rng.standard_normal((36,) * 3)
        part = sa.antisymmetrize(array)
        decoy += part * (sa.wedge(*unit[:4]).norm() / part.norm())
    occupations = decoy.natural_orbitals()[0]
    assert occupations[3] - occupations[4] > 0.4 * (occupations[4] - occupations[-1])
    assert (
        not sa.TuckerCost(decoy, 4)
        .capability(Screening)
        .gap_width(sa.approximate(decoy, 4).overlap ** 2)
    )
