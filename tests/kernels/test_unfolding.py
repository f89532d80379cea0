import math

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from stiefel_anti._kernels import colex, unfolding
from tests import reference
from tests.strategies import cases


@given(cases())
def test_index_sets_are_in_colex_order(case):
    n, order = case.tensor.n, case.tensor.order
    sets = colex.index_sets(n, order)
    assert_array_equal(sets, reference.colex_sets(n, order))
    assert_array_equal(colex.positions(sets, n), np.arange(len(sets)))
    factors = case.rng.standard_normal(n)
    assert_allclose(colex.products(factors, order), factors[sets].prod(axis=1))


def test_offsets_pass_32_bits():
    last = np.array([math.comb(100, 9) - 1])
    assert_array_equal(colex.index_sets(100, 9, last), [range(91, 100)])
    assert_array_equal(colex.positions(np.array([range(91, 100)]), 100), last)


@given(cases())
def test_any_rows_of_the_unfolding(case):
    tensor, array = case.tensor, reference.dense(case.tensor)
    expected = np.array([array[row] for row in reference.colex_sets(tensor.n, tensor.order - 1)])
    rows = slice(*sorted(case.rng.integers(len(expected) + 1, size=2)))
    assert_array_equal(
        unfolding.unfold(tensor.values, tensor.n, tensor.order, rows), expected[rows]
    )
