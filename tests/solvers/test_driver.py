import time

import numpy as np
import pymanopt
import pytest

import stiefel_anti as sa
from stiefel_anti.solvers import Jacobi, Solver, TrustRegions

TENSOR = sa.gallery.planted_tensor(7, 3, 5, noise=0.3)


class Scripted(Solver):
    """Yields the start, then the given points."""

    def __init__(self, *points):
        super().__init__()
        self.points = points

    def iterate(self, cost, point):
        yield point
        yield from self.points


def test_a_solver_that_gets_worse_or_gives_nan_returns_its_best_point():
    hosvd = sa.approximate(TENSOR, 5, solver="hosvd")
    for point, status in [(np.eye(7, 5), "stalled"), (np.full((7, 5), np.nan), "not-finite")]:
        result = sa.approximate(TENSOR, 5, solver=Scripted(point))
        assert (result.status, result.error, result.solver) == (status, hosvd.error, "Scripted")
    with pytest.raises(ValueError, match="not orthonormal"):
        sa.approximate(TENSOR, 5, solver=Scripted(2 * np.eye(7, 5)))


def test_the_clock_stands_still_for_the_callback(monkeypatch):
    skipped, clock = [0], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + skipped[0])

    def slow(_):
        skipped[0] += 1000

    assert sa.approximate(TENSOR, 5, solver="jacobi", callback=slow).time < 1000 < skipped[0]


def test_our_trust_region_is_pymanopts_own():
    cost = sa.TuckerCost(TENSOR, 5)
    problem, start = cost.problem(), cost.start("random")
    theirs = pymanopt.optimizers.TrustRegions(verbosity=0, min_gradient_norm=1e-9, kappa=0.01)
    ours = TrustRegions(min_gradient_norm=1e-9, kappa=0.01).run(problem, initial_point=start)
    np.testing.assert_allclose(
        ours.point, theirs.run(problem, initial_point=start).point, atol=1e-9
    )
    assert ours.gradient_evaluations == ours.iterations + 1
    assert ours.cost_evaluations >= ours.gradient_evaluations
    assert ours.hessian_products >= ours.iterations


@pytest.mark.parametrize("name", ["TrustRegions", "NelderMead", "ParticleSwarm"])
def test_any_pymanopt_optimizer_runs_silently(name, capsys):
    optimizer = getattr(pymanopt.optimizers, name)(max_iterations=40)
    result = sa.approximate(TENSOR, 5, solver=optimizer, start="random")
    assert result.error < result.history.error[0]
    assert result.solver == f"pymanopt.{name}"
    assert result.converged == (result.gradient_norm <= 1e-6)
    assert capsys.readouterr().out == ""
    assert sa.approximate(TENSOR, 5, solver=optimizer, start="random").error == result.error


def test_verbosity_prints_when_asked(capsys):
    result = Jacobi(verbosity=2).run(sa.TuckerCost(TENSOR, 5).problem())
    assert len(capsys.readouterr().out.splitlines()) == len(result.history) + 1


def test_misuse_is_named():
    cost = sa.TuckerCost(TENSOR, 5)
    with pytest.raises(TypeError, match=r"TuckerCost\(A, rank\).problem\(\)"):
        Jacobi().run(cost)
    with pytest.raises(ValueError, match=r"below 2/n = 0.2857, got 0.5"):
        Jacobi(epsilon=0.5).run(cost.problem())
