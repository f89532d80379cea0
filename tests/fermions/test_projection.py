import numpy as np
import pytest

from stiefel_anti.fermions import SparseWaveFunction
from stiefel_anti.fermions._states.projection import string_matrix
from tests import reference
from tests.fermions.lists import thinned


@pytest.mark.parametrize(
    ("nelec", "dtype", "tied"),
    [((3, 3), float, True), ((3, 2), complex, False), ((2, 0), float, False)],
)
def test_overlap_with_a_determinant_and_its_derivatives(random_state, rng, nelec, dtype, tied):
    dense = thinned(random_state(6, nelec, dtype), rng)
    unitaries = np.linalg.qr(reference.normal(rng, (2, 6, 6), dtype))[0]
    changes = reference.normal(rng, (2, 6, 6), dtype)
    if tied:
        unitaries[1], changes[1] = unitaries[0], changes[0]
    columns, changes = (
        [part[:, :count] for part, count in zip(pair, nelec, strict=True)]
        for pair in (unitaries.conj(), changes)
    )
    weights, step = np.full((1, 1), 0.7, dtype=dtype), 1e-5
    for state in (dense, SparseWaveFunction.from_dense(dense)):
        behind, here, ahead = (
            string_matrix(state).projection(
                [u + t * x for u, x in zip(columns, changes, strict=True)], nelec, tied
            )
            for t in (-step, 0, step)
        )
        expected = dense.rotate(unitaries).matrix[0, 0] / dense.norm()
        assert here.amplitudes.item() == pytest.approx(expected, abs=1e-14)
        slope = (ahead.amplitudes - behind.amplitudes).item() / (2 * step)
        assert here.derivative(changes).item() == pytest.approx(slope, abs=1e-8)
        along = sum(np.sum(g * x) for g, x in zip(here.gradient(weights), changes, strict=True))
        assert along == pytest.approx(0.7 * slope, abs=1e-8)
        second = here.gradient_derivative(weights, changes, 2 * weights)
        after = ahead.gradient(weights * (1 + 2 * step))
        before = behind.gradient(weights * (1 - 2 * step))
        for spin in (0, 1):
            expected = (after[spin] - before[spin]) / (2 * step)
            np.testing.assert_allclose(second[spin], expected, atol=1e-7)
