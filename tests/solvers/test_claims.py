"""What `converged` and `is_local_optimum` say is so, also where little is at stake."""

import math

import numpy as np
import pytest
import scipy.sparse.linalg

import stiefel_anti as sa
from stiefel_anti._core import curvature
from stiefel_anti.fermions import WaveFunction, best_orbitals

FIRST_ORDER = ["jacobi", "zhang-kollar", "trust-regions", "conjugate-gradient", "steepest-descent"]
UNIT = np.eye(9)


@pytest.mark.parametrize("solver", [*FIRST_ORDER, "hooi", "hosvd"])
def test_a_tiny_error_does_not_make_the_start_converged(solver):
    faint = sa.gallery.random_tensor(7, 3).transform(np.eye(10, 7, -3))
    tensor = sa.wedge(*np.eye(10)[:3]) + 1e-6 * faint
    start, best = sa.approximate(tensor, 6, solver="hosvd"), sa.approximate(tensor, 6, starts=1)
    assert start.gradient_norm < start.tol
    assert best.cost < 0.99 * start.cost
    result = sa.approximate(tensor, 6, solver=solver, max_iterations=100)
    reached = result.cost <= (1 + 3e-6) * best.cost
    assert result.converged <= reached
    assert result.is_local_optimum <= reached
    assert result.converged or solver not in ("jacobi", "zhang-kollar")


@pytest.mark.parametrize("solver", [*FIRST_ORDER, "hopm", "newton"])
def test_a_tiny_kept_share_does_not_make_the_start_converged(solver):
    tensor = sa.gallery.gaussian_tensor(16, 8)
    result = sa.approximate(tensor, 8, solver=solver, start="random", tol=1e-2, max_iterations=1)
    assert result.history.gradient_norm[0] < 1e-2
    assert (result.iterations, result.converged, result.is_local_optimum) == (1, False, False)


def test_the_tolerance_on_the_gradient_stays_necessary():
    result = sa.approximate(sa.gallery.random_tensor(8, 3), 5, solver="jacobi", tol=1e-5)
    assert result.converged
    assert result.history.gradient_norm[-2] > 1e-5 >= result.gradient_norm


def test_a_plateau_of_unused_columns_is_no_optimum_and_newton_leaves_it():
    matrix = (sa.wedge(*UNIT[[0, 1]]) + sa.wedge(*UNIT[[2, 3]])).transform(UNIT[:6])
    terms = [[0, 1, 4, 6], [1, 3, 5, 8], [1, 2, 7, 8]]
    tensor = sum((sa.wedge(*UNIT[term]) for term in terms[1:]), sa.wedge(*UNIT[terms[0]]))
    for subject, start, kept in [
        (matrix, np.eye(6)[:, [0, 1, 4, 5]], 1),
        (tensor, UNIT[:, [1, 3, 5, 8, 0, 4]], 2 / 3),
    ]:
        stuck = sa.approximate(subject, start.shape[1], solver="jacobi", start=start)
        assert (stuck.converged, stuck.is_local_optimum) == (True, False)
        left = sa.approximate(subject, start.shape[1], solver="newton", start=start)
        assert left.overlap**2 == pytest.approx(kept)
        assert left.is_local_optimum


def test_a_plateau_in_a_wave_function():
    pairs = {(orbitals, orbitals): c for orbitals, c in [((0, 1), 2), ((2, 3), 1)]}
    state, start = WaveFunction.from_determinants(pairs, 6), np.eye(6)[:, [0, 1, 4, 5]]
    for spin in ("restricted", "unrestricted"):
        assert not best_orbitals(
            state, 4, spin=spin, start=start, solver="trust-regions"
        ).is_local_optimum
        assert best_orbitals(state, 4, spin=spin, start=start, starts=1).infidelity < 1e-20


def test_no_point_of_a_sparse_tensor_that_a_nudge_improves_is_a_local_optimum(rng):
    verdicts = set()
    for _ in range(120):
        order = rng.integers(2, 5)
        n = rng.integers(order + 2, 9)
        rank, values = rng.integers(order, n), np.zeros(math.comb(n, order))
        values[rng.choice(len(values), 3, replace=False)] = rng.choice([1, -1, 2], 3)
        tensor, start = sa.AntisymmetricTensor(values, n, order), rng.permutation(np.eye(n))
        result = sa.approximate(tensor, rank, solver="jacobi", start=start[:, :rank])
        verdicts.add((result.converged, result.is_local_optimum))
        if result.is_local_optimum and not result.is_proved_best:
            nudged = result.factor + 1e-3 * rng.standard_normal((n, rank))
            assert sa.approximate(tensor, rank, start=nudged, starts=1).cost > result.cost - 1e-8
    assert verdicts == {(True, True), (True, False), (False, False)}


def test_a_saddle_is_found_when_lanczos_first_fails(monkeypatch):
    eigenvalues, real, calls = np.r_[-0.01, np.linspace(0, 1, 99)], scipy.sparse.linalg.eigsh, []

    def fails_once(*arguments, **options):
        calls.append(options)
        if len(calls) == 1:
            raise scipy.sparse.linalg.ArpackNoConvergence("crowded", [], [])
        return real(*arguments, **options)

    monkeypatch.setattr(scipy.sparse.linalg, "eigsh", fails_once)
    probe = np.random.default_rng(0).standard_normal(100)
    lowest, vector = curvature.negative_in_operator(lambda x: eigenvalues * x, probe, 1e-7, 1.0)
    assert (len(calls), lowest) == (2, pytest.approx(-0.01, rel=0.05))
    assert abs(vector[0]) > 0.99


@pytest.mark.parametrize("tol", [1e-10, 1e-3, 1e-2, 0.1])
@pytest.mark.parametrize("solver", ["auto", "jacobi"])
def test_a_loose_tolerance_does_not_multiply_the_optima(solver, tol):
    tensor = sa.gallery.random_tensor(10, 3, seed=2)  # it has two
    result = sa.approximate(tensor, 6, solver=solver, starts=10, tol=tol)
    assert (2 if tol < 1e-6 else 1) <= len(result.optima) <= 2
    assert result.optima[0].cost == result.cost


def test_starts_still_count_for_an_optimum_that_the_proof_refines():
    tensor = sa.gallery.random_tensor(7, 3, seed=1)
    loose, proved = (sa.approximate(tensor, 3, tol=1e-2, certify=x) for x in (False, True))
    assert proved.cost < loose.cost - 1e-5
    assert (proved.starts, proved.starts_agreed) == (loose.starts, loose.starts_agreed)
    assert [optimum.count for optimum in proved.optima] == [loose.starts_agreed]


def test_newton_leaves_a_flat_saddle_where_the_unused_column_gains_nothing_alone():
    values = np.zeros(20, complex)
    values[[3, 11, 16]] = -1
    result = sa.approximate(sa.AntisymmetricTensor(values, 6, 3), 4, start="identity", starts=1)
    assert result.is_local_optimum
    assert abs(result.overlap**2 - 2 / 3) < 1e-12


def sparse(n, terms):
    first, *others = (sign * sa.wedge(*np.eye(n)[list(rows)]) for rows, sign in terms.items())
    return sum(others, first)


def test_newton_leaves_a_saddle_of_fourth_order():
    terms = {(0, 1, 3, 4, 5): 1, (1, 3, 4, 5, 6): 1, (1, 3, 5, 6, 7): -1, (0, 2, 6, 7, 8): 1}
    tensor, start = sparse(9, terms), UNIT[:, [0, 2, 6, 7, 8, 3, 5]]
    assert not tensor.cost(7).is_local_optimum(start)
    result = sa.approximate(tensor, 7, solver="newton", start=start)
    assert result.overlap**2 == pytest.approx(3 / 4)


def test_a_flat_saddle_whose_ways_down_are_few_is_no_local_optimum():
    rows = [(2, 3, 4, 6, 8), (3, 4, 5, 7, 8), (0, 1, 6, 7, 8), (2, 4, 6, 7, 8), (3, 4, 5, 6, 9)]
    tensor = sparse(10, dict(zip([*rows, (1, 5, 6, 8, 9)], [1, 1, -1, 1, 1, 1], strict=True)))
    cost, point = tensor.cost(5), np.eye(10)[:, [1, 5, 6, 8, 9]]
    model = cost.expand(point)
    assert (model.gradient_norm, model.negative_curvature) == (pytest.approx(0), None)
    assert not cost.is_local_optimum(point)
