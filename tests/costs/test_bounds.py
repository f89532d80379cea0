import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stiefel_anti as sa
from tests import reference
from tests.strategies import cases


@settings(max_examples=150)
@given(cases(), st.sampled_from(["generic", "sparse", "decaying", "low rank"]))
def test_no_bound_is_above_an_error_that_was_attained(case, kind):
    tensor, factor, rng = case
    if kind == "sparse":
        values = np.sign(tensor.values.real) * (rng.random(len(tensor.values)) < 0.15)
        tensor = sa.AntisymmetricTensor(values, tensor.n, tensor.order)
    elif kind == "decaying":
        tensor = tensor.transform(np.diag(10.0 ** -(rng.uniform(0, 2) * np.arange(tensor.n))))
    elif kind == "low rank":
        tensor = tensor.transform(factor @ factor.conj().T)
    rank = factor.shape[1]
    bound = sa.approximate(tensor, rank, solver="hosvd").error_lower_bound
    best = sa.approximate(tensor.astype(complex), rank, starts=4)
    assert bound <= best.error
    assert bound <= reference.error(tensor, best.factor)


@settings(max_examples=30)
@given(cases())
def test_the_bound_is_at_least_that_of_every_dense_unfolding(case):
    tensor, rank = case.tensor, case.factor.shape[1]
    bound = sa.approximate(tensor, rank, solver="hosvd").error_lower_bound
    for modes in range(1, tensor.order // 2 + 1):
        unfolding = reference.dense(tensor).reshape(tensor.n**modes, -1)
        tail = np.linalg.svd(unfolding, compute_uv=False)[math.comb(rank, modes) :]
        assert bound >= np.linalg.norm(tail) - 1e-9 * tensor.norm()


def test_the_bound_proves_ghz_and_stops_the_search_but_not_w():
    proved, open_case = sa.approximate(reference.GHZ, 3), sa.approximate(reference.W, 3)
    assert proved.is_proved_best
    assert proved.starts <= 2
    assert "proved best: at its lower bound" in str(proved)
    assert not open_case.is_proved_best
    assert open_case.error_lower_bound / reference.W.norm() == pytest.approx(3**-0.5)
    assert "gap 0.168" in str(open_case)
