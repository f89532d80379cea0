import numba
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from stiefel_anti.solvers._jacobi import row_of_pivots

import stiefel_anti as sa
from stiefel_anti._kernels.jacobi import ContractedRows, RotatedRows
from stiefel_anti.interfaces import Frame
from tests import reference
from tests.strategies import cases


def dense_sweep(array, rank, epsilon):
    """The paper's sweep, written out on the full array."""
    n, order = len(array), array.ndim
    basis, rotations = np.eye(n, dtype=array.dtype), 0
    for i in range(rank):
        for j in range(rank, n):
            rows = array[(slice(None),) + (slice(rank),) * (order - 1)].reshape(n, -1)
            gradient = rows[rank:] @ rows[:rank].conj().T
            if j == rank:
                threshold = epsilon * np.linalg.norm(gradient)
            if abs(gradient[j - rank, i]) < threshold:
                continue
            others = [k for k in range(rank) if k != i]
            pair = array[np.ix_([i, j], *[others] * (order - 1))].reshape(2, -1)
            cosine, sine = np.linalg.eigh(pair @ pair.conj().T)[1][:, -1]
            cosine, sine = abs(cosine), sine * abs(cosine) / cosine
            rotation = np.eye(n, dtype=array.dtype)
            rotation[np.ix_([i, j], [i, j])] = [[cosine, -np.conj(sine)], [sine, cosine]]
            array, basis = reference.multiply(array, rotation.conj().T), basis @ rotation
            rotations += 1
    return basis, rotations


def both_kinds_of_rows(tensor, rank):
    basis = np.eye(tensor.n, dtype=tensor.dtype)
    yield RotatedRows(Frame.around(tensor.values.copy(), basis.copy(), tensor.order, rank))
    if 2 < tensor.order < tensor.n:
        yield ContractedRows(tensor.values, tensor.order, 1.0, basis, rank)


@pytest.mark.parametrize("epsilon", [0.01, 0.2])
@settings(max_examples=25)
@given(case=cases())
def test_sweep_is_the_dense_one(epsilon, case):
    tensor, rank = case.tensor, case.factor.shape[1]
    array = reference.dense(tensor)
    expected_basis, expected_rotations = dense_sweep(array, rank, epsilon)
    for rows in both_kinds_of_rows(tensor, rank):
        rotations = 0
        for i in range(rank):
            rotated, cosines, sines = row_of_pivots(rows.slices(), rows.lookup, i, epsilon)
            rows.rotate(i, cosines, sines)
            rotations += rotated
        turned = reference.multiply(array, rows.basis.conj().T)
        slices = np.array([turned[x] for x in reference.colex_sets(rank, tensor.order - 1)])
        found = rows.slices()
        assert_allclose(found.conj().T @ found, slices.conj().T @ slices, atol=1e-11)
        # Where a sweep can end at an exact optimum, its last pivots are decided by rounding.
        if tensor.n > max(rank + 1, tensor.order + 1) and rank != tensor.order + 1:
            assert rotations == expected_rotations
            assert_allclose(rows.basis, expected_basis, atol=1e-8)


@pytest.mark.parametrize(("n", "order", "rank"), [(21, 3, 5), (9, 4, 6)])
def test_the_solver_makes_that_sweep_also_with_a_frame_of_your_own(rng, n, order, rank):
    class Own(sa.TuckerCost):
        def frame(self, point):
            asked.append(point)
            return super().frame(point)

    tensor, asked = reference.gaussian_tensor(rng, n, order), []
    expected = dense_sweep(reference.dense(tensor), rank, 1 / (10 * n))[0][:, :rank]
    for cost in (sa.TuckerCost(tensor, rank), Own(tensor, rank)):
        result = sa.approximate(cost, solver="jacobi", start="identity", max_iterations=1)
        assert_allclose(result.factor, expected, atol=1e-10)
    assert len(asked) == 1


def test_a_frame_turns_one_pivot_at_a_time_also_in_compiled_code(rng):
    def turn(frame):
        frame.rotate(1, 5, 0.6, 0.8j)
        return frame.pivot(2, 6)

    tensor = reference.gaussian_tensor(rng, 8, 3, complex)
    for function in (turn, numba.njit(turn)):
        frame = Frame.around(tensor.values.copy(), np.eye(8, dtype=complex), 3, 4)
        alphas = function(frame)
        assert_allclose(frame.basis[[1, 5], 1], [0.6, 0.8j])
        turned = reference.multiply(reference.dense(tensor), frame.basis.conj().T)
        assert_allclose(frame.packed, reference.pack(turned), atol=1e-13)
        pair = turned[np.ix_([2, 6], [0, 1, 3], [0, 1, 3])].reshape(2, -1)
        assert_allclose(alphas, (pair @ pair.conj().T / 2)[[0, 1, 1], [0, 0, 1]])
