"""Long tensors keep their small entries, and the default call beats the obvious."""

import math

import numpy as np
import pytest

import stiefel_anti as sa
from stiefel_anti._kernels import gram
from tests import reference


@pytest.mark.parametrize("small", [1e-8, 3e-9j, 1e-10])
def test_a_million_small_entries_count_in_the_norm(small):
    values = np.full(math.comb(22, 11), small)
    values[0] = 1
    expected = math.sqrt(math.factorial(11) * (1 + (len(values) - 1) * abs(small) ** 2))
    assert sa.AntisymmetricTensor(values, 22, 11).norm() == pytest.approx(expected, rel=2e-15)


def test_a_large_panel_swallows_no_small_ones():
    terms = [np.ones(1), *[np.full(1, 1e-16)] * 10_000]
    assert gram.sum_in_pairs(terms, np.zeros(1))[0] == pytest.approx(1 + 1e-12, abs=1e-15)


@pytest.mark.parametrize("weakest", [0.5, 2e-2, 1e-3, 1e-9])
def test_the_bound_stays_below_an_exact_error_and_near_it(rng, weakest):
    """Rank n - 1 can drop the last coordinate, whose entries are summed exactly here."""
    n, order = 40, 4
    values, kept = rng.choice([-1.0, 1.0], math.comb(n, order)), math.comb(n - 1, order)
    values[kept:] *= weakest
    tensor = sa.AntisymmetricTensor(values, n, order)
    attained = math.sqrt(math.fsum(values[kept:] ** 2) / math.fsum(values**2))
    bound = max(found.bound for found in sa.TuckerCost(tensor, n - 1).bounds(free=True))
    assert 0.99 * attained < bound <= attained
    exact = reference.dense(tensor).reshape(n, -1)
    smallest = np.linalg.svd(exact, compute_uv=False)[-1] / tensor.norm()
    assert bound <= math.sqrt(order) * smallest


def beside_a_dense_block(seed, weight):
    values = np.zeros(math.comb(14, 4))
    values[:210] = sa.gallery.gaussian_tensor(10, 4, seed=seed).values
    values[-1] = weight * np.linalg.norm(values)
    return sa.AntisymmetricTensor(values, 14, 4), weight**2 / (1 + weight**2)


@pytest.mark.parametrize("seed", range(3))
def test_the_third_start_keeps_what_the_largest_entry_does(seed):
    tensor, share = beside_a_dense_block(seed, 0.58)
    for cost in (sa.TuckerCost(tensor, 4), sa.TuckerCost(tensor, 6), sa.RankOneCost(tensor)):
        assert sa.approximate(cost, starts=3).overlap ** 2 >= share - 1e-12
    assert sa.approximate(tensor, max_error=math.sqrt(1 - share) + 1e-6).rank == 4


@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_term_beside_a_block_is_found_in_any_basis(rng, seed):
    tensor, share = beside_a_dense_block(seed, 0.58)
    turned = tensor.transform(reference.orthonormal(rng, 14, 14))
    assert sa.approximate(turned, 4).overlap ** 2 >= share - 1e-12


def test_a_ci_vector_is_no_tensor():
    ci = np.array([[0.0, 1], [-1, 0]]).view(type("FCIvector", (np.ndarray,), {}))
    for call in (lambda: sa.approximate(ci, 2), lambda: sa.antisymmetrize(ci)):
        with pytest.raises(TypeError, match="from_pyscf"):
            call()
