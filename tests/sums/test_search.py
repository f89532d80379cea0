import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import stiefel_anti as sa
from stiefel_anti._kernels import clock
from stiefel_anti._sums.cost import SumCost, _entries
from stiefel_anti.fermions import WaveFunction, determinant_sum

TENSOR = sa.gallery.random_tensor(9, 3)


@pytest.fixture(scope="module")
def three():
    return sa.wedge_sum(TENSOR, 3)


def assert_truthful(result):
    assert (TENSOR - result.reconstruct()).norm() == pytest.approx(result.error)
    assert len(result.relative_errors) == len(result.factors) == result.terms
    assert result.relative_errors[-1] == result.relative_error


def test_the_errors_on_the_way_are_those_of_shorter_sums(three):
    two = sa.wedge_sum(TENSOR, max_error=three.relative_errors[1] + 1e-3)
    assert_allclose(two.relative_errors, three.relative_errors[:2], rtol=1e-5)
    assert two.converged
    assert_truthful(two)


def test_an_executor_does_not_change_the_answer(three):
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(sa.wedge_sum(TENSOR, 3, executor=pool).factors, three.factors)


def test_a_sum_goes_on_from_given_terms(three):
    more = sa.wedge_sum(TENSOR, 4, start=three.factors, starts=1)
    assert_allclose(more.relative_errors[:3], [np.nan, np.nan, three.relative_error])
    assert more.relative_error < three.relative_error
    assert_truthful(sa.wedge_sum(TENSOR, 2, start="random", starts=1, solver="trust-regions"))
    with pytest.raises(ValueError, match="3 terms, more than terms=2"):
        sa.wedge_sum(TENSOR, 2, start=three.factors)


@pytest.mark.parametrize("terms", [1, 2, 3])
def test_ctrl_c_keeps_what_was_found(three, monkeypatch, terms):
    """It comes in the search for the third term, or in the refinement of two or three."""
    evaluate, calls = SumCost.evaluate, itertools.count()
    seen = set()

    def interrupted(cost, point, depth):
        seen.add(cost.terms)
        if cost.terms == terms and 2 in seen and next(calls) == 2:
            raise KeyboardInterrupt
        return evaluate(cost, point, depth)

    monkeypatch.setattr(SumCost, "evaluate", interrupted)
    with pytest.raises(sa.Interrupted) as caught:
        sa.wedge_sum(TENSOR, 5)
    result = caught.value.result
    assert (result.status, result.terms) == (sa.Status.INTERRUPTED, max(terms, 2))
    assert result.relative_errors[0] == three.relative_errors[0]
    assert_truthful(result)


def test_the_time_limit_and_the_callback_keep_what_was_found(monkeypatch):
    stopped = sa.wedge_sum(TENSOR, 5, starts=1, callback=lambda now: len(now.point) == 2)
    at_once = sa.wedge_sum(TENSOR, 5, max_time=0)
    seconds = []
    monkeypatch.setattr(clock, "seconds", lambda: sum(seconds))
    late = sa.wedge_sum(
        TENSOR, 5, starts=1, max_time=1, callback=lambda now: seconds.append(len(now.point) - 1)
    )
    expected = (stopped, "stopped", 2), (at_once, "max-time", 1), (late, "max-time", 2)
    for result, status, terms in expected:
        assert (result.status, result.terms) == (status, terms)
        assert_truthful(result)


def test_the_memory_limit_ends_the_search_or_refuses_it(monkeypatch):
    room = 8 * _entries(sa.WedgeSumCost(TENSOR, 1).target, 2)
    monkeypatch.setenv("STIEFEL_ANTI_MEMORY_LIMIT", str(room))
    with pytest.warns(UserWarning, match="ends at 2 terms.*memory limit"):
        result = sa.wedge_sum(TENSOR, 5, starts=1)
    assert (result.terms, result.converged) == (2, False)
    with pytest.raises(sa.TooLargeError, match="1000000000 terms"):
        sa.WedgeSumCost(TENSOR, 10**9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either terms or max_error"),
        ({"terms": 2, "max_error": 0.1}, "either terms or max_error"),
        ({"terms": 0}, "terms must be at least 1"),
        ({"terms": 2, "ridge": -1}, "ridge must be zero or more"),
        ({"terms": 2, "rank": 3}, "unknown option 'rank'"),
        ({"terms": 2, "solver": "jacobi"}, "jacobi does not work on"),
        ({"terms": 2, "start": [np.eye(9, 2)]}, r"pass a matrix of shape \(9, 3\)"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sa.wedge_sum(TENSOR, **options)


def test_the_wrong_kind_of_input_is_sent_to_the_right_call():
    with pytest.raises(TypeError, match="wedge_sum"):
        determinant_sum(TENSOR, 2)
    with pytest.raises(TypeError, match="determinant_sum"):
        sa.wedge_sum(WaveFunction(np.eye(2), 2, (1, 1)), 2)


def test_only_finished_starts_are_counted():
    one, closest = sa.wedge_sum(TENSOR, 1, starts=12), sa.approximate(TENSOR, 3, starts=12)
    assert (one.starts, one.starts_agreed) == (12, closest.starts_agreed)
    assert [x.count for x in one.optima] == [x.count for x in closest.optima]
    two = sa.wedge_sum(sa.gallery.gaussian_tensor(8, 2), 2, start="random", starts=4)
    assert (two.starts, two.starts_agreed, two.details["rough_starts"]) == (1, 1, 4)


def test_a_sum_keeps_no_less_than_the_largest_entries():
    """Here without the iterations that usually get there too."""
    form = sa.gallery.form("w")
    assert sa.wedge_sum(form, 3, max_iterations=0).relative_error < 1e-14


@pytest.mark.parametrize(
    "name", ["overlap", "cost", "norm", "unit_coefficients", "relative_errors"]
)
def test_verify_checks_each_figure_of_a_sum(name):
    form = 3 * sa.gallery.form("ghz")
    result = sa.wedge_sum(form, 2)
    assert sa.verify(result, form)
    setattr(result, name, getattr(result, name) + 1e-6)
    assert not sa.verify(result, form)
