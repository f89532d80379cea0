import math

import numpy as np
import pymanopt
import pytest
from hypothesis import given, settings

import stiefel_anti as sa
from stiefel_anti.solvers import HOPM, Jacobi, TrustRegions
from tests import reference
from tests.strategies import cases
from tests.taylor import assert_second_order


@settings(max_examples=40)
@given(cases())
def test_value_and_derivatives_at_vectors_that_are_not_orthogonal(case):
    tensor, cost = case.tensor, sa.RankOneCost(case.tensor)
    noisy = [u + 0.2 * reference.normal(case.rng, u.shape, u.dtype) for u in cost.start("greedy")]
    point = [u / np.linalg.norm(u) for u in noisy]
    alpha = reference.multiply(reference.dense(tensor), [u.conj().reshape(1, -1) for u in point])
    expected = 1 - math.factorial(tensor.order) * abs(alpha.item() / tensor.norm()) ** 2
    assert cost.value(point) == pytest.approx(expected, abs=1e-13)
    assert_second_order(cost.problem(), point, case.rng)


@pytest.mark.parametrize("dtype", [float, complex])
def test_all_optimizers_reach_the_best_of_rank_d(dtype):
    tensor = sa.gallery.planted_tensor(8, 4, 4, noise=0.5, dtype=dtype)
    cost, best = sa.RankOneCost(tensor), sa.approximate(tensor, 4)
    for solver in (HOPM(), TrustRegions()):
        result = solver.run(cost.problem())
        assert result.converged
        assert result.is_local_optimum
        assert (tensor - result.reconstruct()).norm() == pytest.approx(best.error, rel=1e-12)
    for optimizer in (pymanopt.optimizers.ConjugateGradient, pymanopt.optimizers.TrustRegions):
        found = optimizer(verbosity=0).run(cost.problem(), initial_point=cost.start())
        assert found.cost == pytest.approx(best.cost, abs=1e-9)
    with pytest.raises(TypeError, match="jacobi does not work on RankOneCost"):
        Jacobi().run(cost.problem())
