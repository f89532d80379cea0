import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import stiefel_anti as sa
from stiefel_anti._kernels import contraction, gram, threads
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
