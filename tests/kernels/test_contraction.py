import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from stiefel_anti.solvers._singular import leading_vector

import stiefel_anti as sa
from stiefel_anti._kernels import contraction, gram, split, threads
from tests import reference
from tests.strategies import cases


@given(cases())
def test_the_gram_matrix_is_that_of_the_dense_unfolding(case):
    tensor = case.tensor
    unfolding = reference.dense(tensor).reshape(tensor.n, -1)
    expected = unfolding @ unfolding.conj().T / np.prod(range(1, tensor.order))
    assert_allclose(gram.gram(tensor.values, tensor.n, tensor.order, 3.0), 9 * expected, atol=1e-11)


@pytest.mark.parametrize("dtype", [float, complex])
def test_several_vectors_of_columns_and_several_panels(rng, monkeypatch, dtype):
    tensor, columns = (
        reference.gaussian_tensor(rng, 37, 3, dtype),
        reference.orthonormal(rng, 37, 19, dtype),
    )
    array = reference.dense(tensor)
    halves = np.einsum("pqs,pi,qj->ijs", array, columns.conj(), columns.conj(), optimize=True)
    serial = contraction.pairs_and_halves(tensor.values, 3, 1.0, columns.copy())
    assert_allclose(serial[1], [halves[pair] for pair in reference.colex_sets(19, 2)], atol=1e-12)

    monkeypatch.setattr(contraction, "_PORTION", 64)
    monkeypatch.setattr(gram, "_PORTION", 64)
    monkeypatch.setattr(gram, "BLOCK", 64)
    for module in (contraction, threads):
        monkeypatch.setattr(module, "thread_count", lambda: 3)
    shared = contraction.pairs_and_halves(tensor.values, 3, 1.0, columns.copy())
    assert_array_equal(shared[1], serial[1])
    unfolding = array.reshape(37, -1)
    assert_allclose(
        gram.gram(tensor.values, 37, 3, 1.0), unfolding @ unfolding.conj().T / 2, atol=1e-10
    )


@given(cases(orders=(2, 3, 4, 5)))
def test_fibres_and_contractions_stay_right_as_one_column_changes(case):
    tensor, point, order = case.tensor, case.factor.copy(), case.tensor.order
    cost, (n, rank) = sa.TuckerCost(tensor, point.shape[1]), point.shape
    unit = reference.dense(tensor) / tensor.norm()
    for column in case.rng.integers(rank, size=3):
        outer, fibres = cost.fibres(point, column)
        others = np.delete(point, column, axis=1)
        assert_allclose(outer @ outer.conj().T + others @ others.conj().T, np.eye(n), atol=1e-13)
        adjoints = [outer.conj().T] + [others.conj().T] * (order - 1)
        rows = reference.multiply(unit, adjoints).reshape(n - rank + 1, -1)
        assert_allclose(fibres @ fibres.conj().T, order * rows @ rows.conj().T, atol=1e-13)

        factors = [others] * (order - 2) + [point]
        rows = reference.multiply(unit, [np.eye(n)] + [factor.conj().T for factor in factors])
        for _ in range(2):
            assert_allclose(cost.contracted(factors), rows.reshape(n, -1), atol=1e-13)
        point[:, column] = (
            outer @ reference.orthonormal(case.rng, len(fibres), 1, point.dtype)[:, 0]
        )


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    ("solver", "order", "rank"), [("jacobi", 3, 5), ("zhang-kollar", 4, 6), ("hopm", 3, 3)]
)
def test_iterates_are_scored_from_the_solvers_contractions(
    rng, monkeypatch, dtype, solver, order, rank
):
    tensor, seen, passes = reference.gaussian_tensor(rng, 16, order, dtype), [], []
    monkeypatch.setattr(split, "_LONG_PASS", 0)
    for name in ("split_by_products", "split_by_rotations"):
        plain = getattr(split, name)
        monkeypatch.setattr(split, name, lambda *x, plain=plain: passes.append(x) or plain(*x))
    sa.approximate(tensor, rank, solver=solver, max_iterations=5, callback=seen.append)
    assert (len(seen), len(passes)) == (6, 1)
    array, cost = reference.dense(tensor), sa.TuckerCost(tensor, rank)
    for iterate in seen:
        rest = array - reference.multiply(array, iterate.point @ iterate.point.conj().T)
        assert_allclose(iterate.error, np.linalg.norm(rest), rtol=1e-14)
        assert_allclose(iterate.gradient_norm, np.linalg.norm(cost.gradient(iterate.point)))


def test_contractions_serve_no_other_tensor_and_no_skew_columns(rng, monkeypatch):
    monkeypatch.setattr(split, "_LONG_PASS", 0)
    tensor, point = reference.gaussian_tensor(rng, 9, 3), reference.orthonormal(rng, 9, 4, float)
    twin = sa.AntisymmetricTensor(rng.permutation(tensor.values), 9, 3)
    expected = [sa.TuckerCost(x, 4).value(point) for x in (tensor, twin)]
    for columns in (point, point * (1 + 1e-11)):
        holder = sa.TuckerCost(tensor, 4)
        holder.fibres(columns, 0)
        found = [sa.TuckerCost(x, 4).value(columns) for x in (tensor, twin)]
        assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(9, 4), (4, 9), (50, 50)])
@pytest.mark.parametrize("second", [0, 0.9, 1 - 1e-7, 1])
@pytest.mark.parametrize("scale", [0, 1e-160, 1e-100, 1])
def test_the_leading_vector_at_any_gap_and_scale(rng, dtype, shape, second, scale):
    left, right = (reference.orthonormal(rng, size, 3, dtype) for size in shape)
    matrix = left * [1, second, second / 2] @ right.conj().T
    vector = leading_vector(scale * matrix)
    assert_allclose(np.linalg.norm(vector), 1, rtol=1e-14)
    if scale:
        assert_allclose(matrix @ (matrix.conj().T @ vector), vector, atol=1e-14)
