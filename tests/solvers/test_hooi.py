import numpy as np
import pytest
from numpy.testing import assert_allclose
from stiefel_anti.solvers._singular import leading_singular

import stiefel_anti as sa
from stiefel_anti.solvers import HOOI
from tests import reference


@pytest.mark.parametrize(("order", "dtype"), [(3, float), (4, complex)])
def test_two_sweeps_are_those_of_dense_hooi(rng, order, dtype):
    tensor, rank = reference.gaussian_tensor(rng, 8, order, dtype), 6
    array, start = reference.dense(tensor), reference.orthonormal(rng, 8, rank, dtype)
    factors = [start] * order
    for mode in [*range(order)] * 2:
        adjoints = [np.eye(8) if k == mode else u.conj().T for k, u in enumerate(factors)]
        matrix = np.moveaxis(reference.multiply(array, adjoints), mode, 0).reshape(8, -1)
        factors[mode] = np.linalg.svd(matrix, full_matrices=False)[0][:, :rank]
    own = reference.multiply(array, [u @ u.conj().T for u in factors])
    swapped = max(np.linalg.norm(own + own.swapaxes(k, k + 1)) for k in range(order - 1))

    result = sa.approximate(tensor, rank, solver="hooi", start=start, max_iterations=2)
    assert result.error == pytest.approx(min(reference.error(tensor, u) for u in factors))
    size = np.linalg.norm(own)
    assert result.details["unstructured_overlap"] == pytest.approx(size / tensor.norm())
    assert result.details["asymmetry"] == pytest.approx(swapped / (2 * size))


def test_the_tied_variant_sets_all_factors_at_once(rng):
    tensor = sa.gallery.planted_tensor(8, 3, 5, noise=0.3)
    start = sa.TuckerCost(tensor, 5).start()
    matrix = reference.multiply(reference.dense(tensor), [np.eye(8), start.T, start.T])
    expected = np.linalg.svd(matrix.reshape(8, -1))[0][:, :5]
    result = sa.approximate(tensor, 5, solver=HOOI(tied=True))
    assert result.history.error[1] == pytest.approx(reference.error(tensor, expected))
    assert (result.solver, result.converged) == ("hooi-tied", True)


def test_factors_that_settle_apart_are_not_success():
    result = sa.approximate(sa.gallery.random_tensor(8, 3), 4, solver="hooi", max_iterations=5000)
    assert result.details["asymmetry"] > 0.01
    assert result.status == "stalled"


def test_a_core_that_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setenv("STIEFEL_ANTI_MEMORY_LIMIT", "16GB")
    tensor = sa.gallery.gaussian_tensor(14, 10)
    with pytest.raises(sa.TooLargeError, match=r"12\^10 entries.*newton or jacobi"):
        sa.approximate(tensor, 12, solver="hooi")
    hooi, jacobi = sa.compare(tensor, 12, ["hooi", "jacobi"])
    assert (hooi["status"], jacobi["status"]) == ("failed", "converged")
    assert "newton or jacobi" in hooi["reason"]


@pytest.mark.parametrize("shape", [(5, 0), (30, 20), (20, 30), (4, 50)])
@pytest.mark.parametrize("decay", [0.9, 1e-3])
def test_leading_singular_vectors_also_where_the_values_decay(rng, shape, decay):
    left, right = (reference.orthonormal(rng, size, min(shape), complex) for size in shape)
    values = decay ** np.arange(min(shape))
    for count in (1, 3):
        vectors, found = (x[..., :count] for x in leading_singular(left * values @ right.T, count))
        assert_allclose(vectors.conj().T @ vectors, np.eye(count), atol=1e-13)
        assert_allclose(found, np.pad(values, (0, 3))[:count], atol=1e-14)
        if len(values):
            assert_allclose(abs(vectors.conj().T @ left[:, :count]), np.eye(count), atol=1e-9)
