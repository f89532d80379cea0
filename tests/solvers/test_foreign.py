"""Solvers of users and of pymanopt run properly or are refused, and obey their options."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pymanopt import optimizers
from pymanopt.optimizers.optimizer import Optimizer

import stiefel_anti as sa
from stiefel_anti import solvers
from stiefel_anti.fermions import WaveFunction
from tests import reference

TENSOR = sa.gallery.gaussian_tensor(5, 3) + 0.5 * sa.gallery.tensor_of_rank(5, 3, 5)
LARGER = sa.gallery.planted_tensor(8, 3, 5, noise=0.5)
STATE = WaveFunction(np.random.default_rng(0).standard_normal((6, 4)), 4, (2, 1))
COSTS = {
    "tensor": TENSOR.cost(3),
    "complex": (1j * TENSOR).cost(3),
    "vectors": sa.RankOneCost(TENSOR),
    "restricted": STATE.cost(3),
    "open shell": STATE.cost((2, 1)),
    "unrestricted": STATE.cost((2, 1), "unrestricted"),
}
REFUSED = {
    "NelderMead": ["vectors", "open shell", "unrestricted"],
    "ParticleSwarm": ["open shell"],
}


@pytest.mark.parametrize("problem", COSTS)
@pytest.mark.parametrize("name", optimizers.OPTIMIZERS)
def test_every_pymanopt_optimizer_on_every_problem(name, problem):
    cost, optimizer = COSTS[problem], getattr(optimizers, name)(max_iterations=2)
    if problem in REFUSED.get(name, []):
        with pytest.raises(TypeError, match=f"{name} does not work on"):
            sa.approximate(cost, solver=optimizer, callback=pytest.fail)
        return
    before = np.random.get_state()  # noqa: NPY002
    result = sa.approximate(cost, solver=optimizer, start="random")
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    assert result.status == "max-iterations"
    assert result.cost == pytest.approx(cost.value(result.point))
    assert result.cost == result.history.cost.min() < result.history.cost[0]


@pytest.mark.parametrize("kind", [optimizers.ParticleSwarm, optimizers.NelderMead])
def test_a_search_without_gradients_keeps_its_best_point_when_time_runs_out(kind, monkeypatch):
    class Watched(sa.Cost):
        def value(self, point):
            seen.append(self.base.value(point))
            return seen[-1]

        def gradient(self, point):
            return self.base.gradient(point)

        hessian_product = None
        typical_change = 1.0  # so that only the solver evaluates it

    seen, cost = [], Watched(TENSOR.cost(3))
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(seen)))
    result = sa.approximate(
        cost, solver=kind(), start="random", max_time=55 - 35 * (kind is optimizers.NelderMead)
    )
    assert result.status == "max-time"
    assert result.cost == min(seen) < seen[0]


class Wandering(solvers.Solver):
    def iterate(self, cost, point):
        rng = self.random_generator()
        for _ in range(3):
            yield point
            point = np.linalg.qr(point + rng.standard_normal(point.shape))[0]


def test_the_seed_holds_for_solvers_that_draw():
    drawing = [
        Wandering(),
        optimizers.ParticleSwarm(max_iterations=3, population_size=4),
        optimizers.TrustRegions(use_rand=True, max_iterations=2),
    ]

    def histories(**options):
        table = sa.compare([TENSOR, 2 * TENSOR, STATE], 3, drawing, start="identity", **options)
        return [list(row.history.cost) for row in table]

    with ThreadPoolExecutor(2) as pool:
        assert histories() == histories(executor=pool)
    assert all(map(list.__ne__, histories(), histories(seed=1)))
    flag = [sa.approximate(COSTS["open shell"], solver=drawing[2]).cost for _ in range(2)]
    assert flag[0] == flag[1]


def test_an_optimizer_that_leaves_the_manifold_is_put_back_with_a_warning():
    class NoRetraction(Optimizer):
        def run(self, problem, *, initial_point=None):
            point = initial_point.copy()
            for _ in range(20):
                point -= 0.5 * problem.riemannian_gradient(point)
            fields = {"cost": 0, "iterations": 20, "stopping_criterion": ""}
            return self._return_result(start_time=0, point=point, **fields)

    with pytest.warns(UserWarning, match="NoRetraction left the manifold"):
        result = sa.approximate(TENSOR, 3, solver=NoRetraction(), start="random")
    assert result.iterations >= 20  # it steps in place
    assert result.error == pytest.approx(reference.error(TENSOR, result.factor))


@pytest.mark.parametrize("point", [np.eye(5, 4), np.eye(5, 3) + 0j, [np.eye(5, 3)] * 2])
def test_a_point_of_another_form_is_refused(point):
    class Mistaken(solvers.Solver):
        def iterate(self, cost, start):
            yield from (start, point)

    with pytest.raises(ValueError, match=r"iteration 1 the solver Mistaken.*shape and type"):
        sa.approximate(TENSOR, 3, solver=Mistaken(), start="random")


def test_a_worse_stationary_point_does_not_replace_the_best():
    class Backwards(solvers.Solver):
        def iterate(self, cost, start):
            yield from (start, np.eye(4)[:, 2:])

    matrix = sa.AntisymmetricTensor([2, 0, 0, 0, 0, 1], 4, 2)
    result = sa.approximate(matrix, 2, solver=Backwards(), start=np.eye(4, 2) + 0.1)
    assert (result.status, result.cost) == ("stalled", result.history.cost[0])


def test_a_solver_pays_for_its_gradients_wherever_it_yields(monkeypatch):
    class Descent(solvers.Solver):
        def __init__(self, yields_first):
            super().__init__(tol=0, max_iterations=10)
            self.yields_first = yields_first

        def iterate(self, cost, point):
            while True:
                yield from [point] * self.yields_first
                gradient = cost.gradient(point)
                yield from [point] * (not self.yields_first)
                point = np.linalg.qr(point - 0.5 * gradient)[0]

    passes, evaluate = [], sa.TuckerCost.evaluate
    monkeypatch.setattr(sa.TuckerCost, "evaluate", lambda *x: passes.append(1) or evaluate(*x))
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(passes)))
    first, second = sa.compare(LARGER, 5, [Descent(True), Descent(False)])
    assert (first["gradient_evaluations"], second["gradient_evaluations"]) == (10, 11)
    assert (first["time"], second["time"]) == pytest.approx((10, 11))


def test_the_hosvd_warns_of_starts_that_it_cannot_use():
    plain = sa.approximate(LARGER, 5, solver="hosvd")
    for options in ({"start": "random"}, {"starts": 3}):
        with pytest.warns(UserWarning, match="hosvd does not iterate"):
            assert sa.approximate(LARGER, 5, solver="hosvd", **options).error == plain.error
        with pytest.warns(UserWarning, match="hosvd does not iterate"):
            (row,) = sa.compare(LARGER, 5, ["hosvd"], **options)
        assert (row["start"], row["starts"]) == ("hosvd", 1)
    with pytest.warns(UserWarning, match="hosvd does not iterate"):
        solvers.HOSVD().run(LARGER.cost(5).problem(), initial_point="random")


def test_pymanopts_options_are_obeyed_or_warned_of():
    problem = LARGER.cost(5).problem()
    for solver in (solvers.Newton, solvers.ConjugateGradient, optimizers.TrustRegions):
        result = sa.approximate(LARGER, 5, solver=solver(log_verbosity=1))
        log = result.log["iterations"]
        assert log["cost"] == pytest.approx([problem.cost(point) for point in log["point"]])
    limited = solvers.SteepestDescent(max_cost_evaluations=7).run(problem)
    assert (limited.status, limited.cost_evaluations) == ("max-iterations", 7)
    swarm = optimizers.ParticleSwarm(max_cost_evaluations=10, population_size=5)
    assert sa.approximate(LARGER, 5, solver=swarm).status == "max-iterations"
    with pytest.warns(UserWarning, match="do not use min_step_size"):
        solvers.TrustRegions(min_step_size=0.1).run(problem)


@pytest.mark.parametrize("kind", [solvers.TrustRegions, solvers.ConjugateGradient])
def test_the_baselines_can_be_stepped_by_hand(kind):
    cost, seen = LARGER.cost(5), []
    kind(callback=seen.append).run(cost.problem("grassmann"), initial_point="random")
    stepped = itertools.islice(kind().iterate(cost, cost.start("random")), 6)
    np.testing.assert_allclose(list(stepped), [iterate.point for iterate in seen[:6]])


def test_a_subclass_with_its_own_run_is_called_for_every_start():
    class Logging(solvers.Jacobi):
        def run(self, problem, *, initial_point=None):
            calls.append(initial_point)
            return super().run(problem, initial_point=initial_point)

    calls = []
    assert sa.approximate(LARGER, 5, solver=Logging(), starts=3).starts == len(calls) == 3
