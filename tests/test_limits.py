"""`max_time` and Ctrl-C through every entry point."""

import time

import numpy as np
import pytest

import stiefel_anti as sa
from stiefel_anti._tensors.shortcuts import TensorScreening
from stiefel_anti.fermions import WaveFunction, best_orbitals

TENSOR = sa.gallery.random_tensor(9, 3)
STATE = WaveFunction(np.random.default_rng(0).standard_normal((10, 10)), 5, (2, 2))


@pytest.fixture
def evaluations(monkeypatch):
    """A clock that advances by a second with every pass over the input, and every ascent."""
    passes, expand = [], sa.Cost.expand

    def ticking(cost, point, depth=2):
        passes.extend([1] * (cost.remembered(point, depth) is None))
        return expand(cost, point, depth)

    def ascending(*arguments, ascend=TensorScreening.ascend):
        passes.append(1)
        return ascend(*arguments)

    monkeypatch.setattr(sa.Cost, "expand", ticking)
    monkeypatch.setattr(TensorScreening, "ascend", ascending)
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(passes)))
    return passes


CALLS = {
    "approximate": lambda **x: sa.approximate(TENSOR, 5, **x).facts(),
    "jacobi": lambda **x: sa.approximate(TENSOR, 5, solver="jacobi", **x).facts(),
    "pymanopt": lambda **x: sa.approximate(TENSOR, 5, solver="trust-regions", **x).facts(),
    "compare": lambda **x: sa.compare(TENSOR, 5, ["auto"], **x)[0],
    "error_by_rank": lambda **x: sa.error_by_rank(TENSOR, [5], **x)[0],
    "best_orbitals": lambda **x: best_orbitals(STATE, 3, spin="unrestricted", **x).facts(),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_time_limit_covers_all_starts(name, evaluations):
    assert CALLS[name](max_time=1.5, starts=1000)["status"] == "max-time"
    evaluations.clear()
    assert CALLS[name](max_time=150, starts=1000)["status"] == "converged"
    # Beyond the limit: the step under way, and the checks that the report asks for.
    assert 150 <= len(evaluations) < 165


def interrupt_at(count):
    calls = iter(range(1, count + 1))

    def callback(iterate):
        if iterate.iteration == 1 and next(calls) == count:
            raise KeyboardInterrupt

    return callback


def test_ctrl_c_in_best_orbitals_keeps_orbitals():
    with pytest.raises(sa.Interrupted) as caught:
        best_orbitals(STATE, 3, callback=interrupt_at(2))
    result = caught.value.result
    assert (result.status, result.orbitals.shape) == ("interrupted", (5, 5))
    assert result.overlap == pytest.approx(best_orbitals(STATE, 3, starts=1).overlap)


def test_ctrl_c_in_the_table_of_ranks_keeps_its_rows():
    with pytest.raises(sa.Interrupted) as caught:
        sa.error_by_rank(TENSOR, starts=1, callback=interrupt_at(3))
    assert [row["rank"] for row in caught.value.result] == [3, 5]


def test_ctrl_c_in_the_search_for_a_rank_keeps_a_result():
    ranks, tensor = [], sa.gallery.random_tensor(14, 3)
    target = sa.approximate(tensor, 6, starts=1).relative_error

    def at_the_second_rank(iterate):
        ranks.append(iterate.point.shape[1])
        if ranks[-1] != ranks[0]:
            raise KeyboardInterrupt

    with pytest.raises(sa.Interrupted) as caught:
        sa.approximate(tensor, max_error=target, starts=1, callback=at_the_second_rank)
    assert ranks[0] < ranks[-1]  # nothing has met the target yet, so this is the point at hand
    assert (caught.value.result.status, caught.value.result.rank) == ("interrupted", ranks[-1])
