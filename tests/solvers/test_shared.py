"""What every solver must do."""

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stiefel_anti.solvers._driver.names import CLASSES

import stiefel_anti as sa
from stiefel_anti import solvers
from tests import reference


def takes_tensors(solver):
    try:
        solver().require_applies(sa.gallery.form("w").cost(3))
    except TypeError:
        return False
    return True


EVERY = [*filter(takes_tensors, (getattr(solvers, kind) for kind in CLASSES.values()))]
ITERATIVE = [solver for solver in EVERY if not solver.is_direct]
ALL = pytest.mark.parametrize("solver", EVERY)
STEPPING = pytest.mark.parametrize("solver", ITERATIVE)
KINDS = pytest.mark.parametrize("dtype", [float, complex])


def test_every_solver_has_its_name():
    assert set(solvers.__all__) == {*CLASSES.values(), "Solver", "MultiStart", "StoppingRule"}
    assert [getattr(solvers, kind)().name for kind in CLASSES.values()] == list(CLASSES)


def problem_for(solver, order=3, dtype=float, scale=1.0):
    rank = order if solver is solvers.HOPM else order + 2
    tensor = sa.gallery.planted_tensor(order + 5, order, rank, noise=0.4, dtype=dtype, seed=1)
    return sa.TuckerCost(tensor * scale, rank).problem()


@ALL
@KINDS
@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_the_result_describes_the_dense_approximation(solver, dtype, order, capsys):
    problem = problem_for(solver, order, dtype)
    tensor, state = problem.source.tensor, np.random.get_state()  # noqa: NPY002
    assert isinstance(solver(), pymanopt.optimizers.optimizer.Optimizer)
    result = solver().run(problem)
    assert capsys.readouterr() == ("", "")
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002

    factor, array = result.factor, reference.dense(tensor)
    assert_allclose(factor.conj().T @ factor, np.eye(result.rank), atol=1e-13)
    core = reference.multiply(array, factor.conj().T)
    assert_allclose(result.core.to_dense(), core, atol=1e-13)
    assert_allclose(result.reconstruct().to_dense(), reference.multiply(core, factor), atol=1e-13)
    assert result.error == pytest.approx(reference.error(tensor, factor), rel=1e-12)
    assert result.overlap == pytest.approx(np.linalg.norm(core) / np.linalg.norm(array))
    assert result.cost == pytest.approx(1 - np.linalg.norm(core) ** 2 / np.linalg.norm(array) ** 2)
    history = result.history
    assert len(history) == result.iterations + 1
    assert history.error[-1] == pytest.approx(result.error, rel=1e-12)
    assert (np.diff(history.time) > 0).all()
    assert history.time[-1] <= result.time


@STEPPING
@KINDS
@pytest.mark.parametrize("order", [3, 4])
def test_it_converges_to_the_optimum_by_autograds_gradient(solver, dtype, order):
    problem = problem_for(solver, order, dtype)
    cost, result = problem.source, solver().run(problem)
    assert result.converged
    assert result.is_local_optimum
    gradient = cost.problem(derivatives="autograd").riemannian_gradient(result.factor)
    assert np.linalg.norm(gradient) <= result.tol + 1e-14
    assert result.error == pytest.approx(sa.approximate(cost.tensor, cost.rank).error, rel=1e-9)
    assert result.error < result.history.error[0]
    if solver is not solvers.HOOI:
        assert (np.diff(result.history.error) < 1e-12).all()


@pytest.mark.parametrize("scale", [1e-310, 1e200])
def test_the_scale_of_a_start_does_not_matter(scale):
    tensor = (1 + 1j) * sa.gallery.random_tensor(6, 3, seed=0)
    start = (1 + 2j) * np.random.default_rng(0).normal(size=(6, 3))
    plain, scaled = (
        sa.approximate(tensor, 3, solver="newton", start=s * start) for s in (1, scale)
    )
    assert scaled.history.error[0] == pytest.approx(plain.history.error[0], rel=1e-9)


@ALL
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_does_not_matter(solver, scale):
    plain, scaled = (solver().run(problem_for(solver, scale=factor)) for factor in (1, scale))
    assert scaled.status == plain.status
    assert scaled.error / scale == pytest.approx(plain.error, rel=1e-9)
    assert scaled.core.norm() / scale == pytest.approx(plain.core.norm(), rel=1e-9)
    assert scaled.error_lower_bound / scale == pytest.approx(plain.error_lower_bound, rel=1e-9)


@ALL
@pytest.mark.parametrize(
    "tensor",
    [
        sa.AntisymmetricTensor(np.zeros(20), 6, 3),
        sa.AntisymmetricTensor([2.0], 3, 3),
        sa.gallery.gaussian_tensor(4, 3),
        sa.gallery.planted_tensor(8, 3, 3, noise=0),
    ],
    ids=["zero", "n = d", "n = d + 1", "rank d"],
)
def test_exact_fits_at_every_rank(solver, tensor):
    for rank in [3] if solver is solvers.HOPM else range(3, tensor.n + 1):
        result = solver().run(sa.TuckerCost(tensor, rank).problem())
        assert (result.converged, result.iterations) == (True, 0)
        assert result.relative_error < 1e-14
        assert result.overlap == pytest.approx(1)
        assert result.is_local_optimum
        assert result.is_proved_best


@STEPPING
def test_limits_and_the_callback_are_not_success(solver):
    problem, seen = problem_for(solver), []

    def third(iterate):
        seen.append(iterate)
        return iterate.iteration == 2

    for settings, status, iterations in [
        ({"max_iterations": 0}, "max-iterations", 0),
        ({"max_iterations": 1}, "max-iterations", 1),
        ({"max_time": 0}, "max-time", 0),
        ({"callback": third}, "stopped", 2),
    ]:
        result = solver(**settings).run(problem, initial_point="random")
        assert (result.status, result.iterations, result.converged) == (status, iterations, False)
        assert not result.is_local_optimum
    assert [iterate.error for iterate in seen] == list(result.history.error)


@STEPPING
def test_an_unreachable_tolerance_is_not_success(solver):
    result = solver(tol=0, max_iterations=150).run(problem_for(solver))
    assert result.status in ("stalled", "max-iterations")
    assert result.gradient_norm < 1e-6


@STEPPING
def test_ctrl_c_keeps_the_best_point(solver):
    def interrupt(iterate):
        if iterate.iteration == 2:
            raise KeyboardInterrupt

    problem = problem_for(solver)
    with pytest.raises(sa.Interrupted) as caught:
        solver(callback=interrupt).run(problem, initial_point="random")
    result = caught.value.result
    assert result.status == "interrupted"
    expected = reference.error(problem.source.tensor, result.factor)
    assert result.history.error.min() == pytest.approx(expected)


@pytest.mark.parametrize("solver", [solver for solver in ITERATIVE if not solver.uses_curvature])
def test_a_zero_core_is_reported(solver):
    start = np.eye(6)[:, [0, 2, 4]]
    result = solver().run(sa.TuckerCost(reference.W, 3).problem(), initial_point=start)
    assert (result.status, result.converged, result.is_local_optimum) == ("zero-core", False, False)
    assert_array_equal(start, np.eye(6)[:, [0, 2, 4]])


@ALL
@KINDS
def test_the_cases_with_a_closed_form(solver, dtype, rng):
    matrix = reference.gaussian_tensor(rng, 9, 2, dtype)
    singular_values = np.linalg.svd(reference.dense(matrix), compute_uv=False)
    for rank in [2] if solver is solvers.HOPM else range(2, 9):
        result = sa.approximate(matrix, rank, solver=solver())
        expected = np.linalg.norm(singular_values[rank - rank % 2 :])
        assert result.error == pytest.approx(expected, abs=1e-12)
        assert result.is_proved_best
    if solver is not solvers.HOPM:
        tensor = reference.gaussian_tensor(rng, 8, 4, dtype)
        smallest = np.linalg.svd(reference.dense(tensor).reshape(8, -1), compute_uv=False)[-1]
        result = sa.approximate(tensor, 7, solver=solver())
        assert result.error == pytest.approx(2 * smallest)
        assert result.is_proved_best


# HOOI refuses this order.
@pytest.mark.parametrize("solver", [s for s in EVERY if s is not solvers.HOOI])
def test_order_ten_needs_no_dense_array(solver):
    tensor = sa.gallery.planted_tensor(20, 10, 10, noise=0.5)
    result = sa.approximate(tensor, 10, solver=solver(tol=1e-6))
    assert result.converged or solver is solvers.HOSVD
    assert result.overlap**2 == pytest.approx(0.8, abs=0.01)
    assert (tensor - result.reconstruct()).norm() == pytest.approx(result.error)
