import functools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

import stiefel_anti as sa
from tests import reference
from tests.strategies import cases


@given(cases())
def test_dense_round_trip_entries_and_norm(case):
    tensor, array = case.tensor, reference.dense(case.tensor)
    assert_array_equal(tensor.to_dense(), array)
    assert_array_equal(sa.AntisymmetricTensor.from_dense(array).values, tensor.values)
    assert tensor.norm() == pytest.approx(np.linalg.norm(array))
    for _ in range(5):
        anywhere = tuple(case.rng.integers(-tensor.n, tensor.n, tensor.order))
        distinct = tuple(case.rng.permutation(tensor.n)[: tensor.order])
        assert (tensor[anywhere], tensor[distinct]) == (array[anywhere], array[distinct])


@settings(max_examples=25)
@given(cases())
def test_antisymmetrize_is_the_signed_mean(case):
    shape = (min(case.tensor.n, 6),) * case.tensor.order
    array = reference.normal(case.rng, shape, case.tensor.dtype)
    expected = reference.pack(reference.signed_sum(array)) / math.factorial(array.ndim)
    assert_allclose(sa.antisymmetrize(array).values, expected, atol=1e-14)


@given(cases())
def test_transform_applies_any_matrix_in_every_mode(case):
    tensor = case.tensor
    dtype = case.rng.choice([float, complex])
    matrix = reference.normal(case.rng, (case.rng.integers(1, 9), tensor.n), dtype) / 3
    expected = reference.multiply(reference.dense(tensor), matrix)
    assert_allclose(tensor.transform(matrix).to_dense(), expected, atol=1e-11)


@given(cases())
def test_wedge_holds_the_minors(case):
    n, order = case.tensor.n, case.tensor.order
    vectors = reference.normal(case.rng, (n, order), case.tensor.dtype)
    minors = [np.linalg.det(vectors[list(rows)]) for rows in reference.colex_sets(n, order)]
    assert_allclose(sa.wedge(*vectors.T).values, minors, atol=1e-11)


@given(cases())
def test_matricizations_and_their_singular_values(case):
    tensor, array = case.tensor, reference.dense(case.tensor)
    modes = int(case.rng.integers(1, tensor.order))
    rows = reference.colex_sets(tensor.n, modes)
    columns = reference.colex_sets(tensor.n, tensor.order - modes)
    expected = [[array[row + column] for column in columns] for row in rows]
    assert_array_equal(tensor.matricization(modes), expected)
    found = tensor.singular_values(modes)
    full = np.linalg.svd(array.reshape(tensor.n**modes, -1), compute_uv=False)
    assert_allclose(np.pad(found, (0, len(full) - len(found))), full, atol=1e-13 * full[0])


def test_sizes_beyond_64_and_orders_near_the_size(rng):
    for n, order in [(70, 3), (70, 68)]:
        tensor = reference.gaussian_tensor(rng, n, order)
        rotation = reference.orthonormal(rng, n, n)
        turned = tensor.transform(rotation)
        assert_allclose(turned.transform(rotation.T).values, tensor.values, atol=1e-11)
        assert_allclose(turned.singular_values(), tensor.singular_values(), rtol=1e-10)


def test_attainable_ranks():
    assert sa.attainable_ranks(7, 3) == [0, 3, 5, 6, 7]
    assert sa.attainable_ranks(7, 2) == [0, 2, 4, 6]
    assert sa.attainable_ranks(2, 3) == [0]


@given(cases())
def test_a_generic_tensor_has_the_largest_attainable_rank(case):
    tensor = case.tensor
    assert tensor.multilinear_rank() == sa.attainable_ranks(tensor.n, tensor.order)[-1]


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize("scale", [0.0, 1e-310, 1e-200, 1e300])
def test_the_norm_at_extreme_scales(unit, scale):
    tensor = sa.AntisymmetricTensor(unit * scale * np.array([3.0, 4.0, 0.0]), 3, 2)
    assert_allclose(tensor.norm(), 5 * 2**0.5 * scale, rtol=1e-12)


def test_arithmetic(rng):
    a, b = (reference.gaussian_tensor(rng, 5, 3) for _ in range(2))
    assert_allclose((np.float64(2) * a - b / 4j).values, 2 * a.values - b.values / 4j)
    assert (1j * a).conj() == -1j * a != a
    with pytest.raises(TypeError, match="not iterable"):
        list(a)
    with pytest.raises(ValueError, match=r"norm .*e-310; scale it"):
        sa.approximate(1e-310 * a / a.norm(), 3)
    with pytest.raises(ValueError, match=r"\(5, 5, 5\) and \(5, 5\)"):
        a + reference.gaussian_tensor(rng, 5, 2)


def test_a_tensor_is_immutable_and_independent_of_its_input():
    values = np.arange(4.0)
    tensor = sa.AntisymmetricTensor(values, 4, 3)
    values[:] = 0
    assert repr(tensor) == "AntisymmetricTensor(n=4, order=3, dtype=float64, norm=9.16515)"
    for copy in (tensor, pickle.loads(pickle.dumps(tensor))):
        with pytest.raises(ValueError, match="read-only"):
            copy.values[0] = 1


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_scales(rng, scale):
    tensor = reference.gaussian_tensor(rng, 7, 4)
    scaled = sa.AntisymmetricTensor.from_dense(tensor.to_dense() * scale)
    assert scaled.norm() / scale == pytest.approx(tensor.norm())
    for modes in (1, 2):
        assert_allclose(scaled.singular_values(modes) / scale, tensor.singular_values(modes))


def changed(index, value):
    array = reference.GHZ.to_dense()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (changed((1, 0, 2), 0.5), r"\[1, 0, 2\].* is 0.5.*\[0, 1, 2\] demands -1.*antisymmetrize"),
        (changed((1, 1, 2), 1e-3), r"\[1, 1, 2\].*repeated index"),
        (changed((1, 4, 2), np.nan), r"nan at index \[1, 4, 2\]"),
        (changed((0, 0, 0), np.inf), r"inf at index \[0, 0, 0\]"),
        (np.zeros((3, 3, 4)), r"\(3, 3, 4\).*not cubical"),
        (np.zeros(5), r"\(5,\).*not cubical"),
        ([[0, 1], [1]], "different lengths"),
        ("tensor.npy", "array of numbers, got 'tensor.npy'"),
    ],
)
def test_bad_arrays_are_named(array, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sa.AntisymmetricTensor.from_dense(array)


def test_packed_values_must_have_the_right_length():
    with pytest.raises(ValueError, match=r"C\(5, 3\) = 10"):
        sa.AntisymmetricTensor(np.ones(9), 5, 3)


def test_what_cannot_fit_is_refused_with_its_size(monkeypatch):
    with pytest.raises(sa.TooLargeError, match=r"81\.9 TB.*STIEFEL_ANTI_MEMORY_LIMIT"):
        sa.AntisymmetricTensor(np.ones(math.comb(20, 10)), 20, 10).to_dense()
    limit = functools.partial(monkeypatch.setenv, "STIEFEL_ANTI_MEMORY_LIMIT")
    limit("1kB")
    with pytest.raises(MemoryError, match="1,728 bytes"):
        reference.GHZ.to_dense()
    limit("2 KiB")
    assert reference.GHZ.to_dense().nbytes == 1728
    limit("plenty")
    with pytest.raises(ValueError, match="'plenty'"):
        reference.GHZ.to_dense()
