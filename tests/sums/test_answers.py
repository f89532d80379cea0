import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import stiefel_anti as sa
from stiefel_anti.fermions import (
    SparseWaveFunction,
    WaveFunction,
    closest_determinant,
    determinant_sum,
)
from stiefel_anti.fermions._states import idle
from stiefel_anti.fermions._sums import targets
from tests import reference
from tests.fermions.conftest import solve
from tests.fermions.lists import spread
from tests.sums.test_cost import minors

DATA = Path(__file__).parent.parent / "data"


def planted_state(rng, norb, nelec, terms, dtype=float):
    pairs = [[minors(reference.orthonormal(rng, norb, x, dtype)) for x in nelec] for _ in terms]
    matrix = sum(c * np.outer(*pair) for c, pair in zip(terms, pairs, strict=True))
    return WaveFunction(matrix, norb, nelec)


def true_error(result, state):
    return np.linalg.norm((result.reconstruct().matrix - state.matrix) / state.norm())


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_planted_tensor_is_recovered(rng, dtype):
    terms = [c * sa.wedge(*reference.orthonormal(rng, 9, 3, dtype).T) for c in (3, -2, 1)]
    tensor = terms[0] + terms[1] + terms[2]
    result = sa.wedge_sum(tensor, 10**6)
    assert result.converged
    assert result.relative_error < 1e-13
    assert_allclose(result.coefficients, [3, 2, 1])
    for term, coefficient, factor in zip(terms, result.coefficients, result.factors, strict=True):
        assert (term - coefficient * sa.wedge(*factor.T)).norm() < 1e-11
    assert sa.verify(result, tensor)


@pytest.mark.parametrize(("dtype", "as_list"), [(complex, False), (float, True)])
def test_a_planted_state_is_recovered(rng, dtype, as_list):
    state = planted_state(rng, 6, (3, 2), [3, -2, 1], dtype)
    given = SparseWaveFunction.from_dense(state) if as_list else state
    result = determinant_sum(given, max_error=0)
    assert result.converged
    assert max(result.relative_error, true_error(result, state)) < 1e-13
    assert_allclose(result.coefficients * state.norm(), [3, 2, 1])
    assert result.is_proved_best
    assert sa.verify(result, given)


def test_ghz_needs_two_terms_and_w_three():
    ghz, w = (sa.wedge_sum(sa.gallery.form(name), 5) for name in ("ghz", "w"))
    assert_allclose(ghz.relative_errors**2, [1 / 2, 0], atol=1e-14)
    assert ghz.condition_number == pytest.approx(1)
    assert (w.terms, w.converged) == (3, True)
    assert w.relative_errors[0] ** 2 == pytest.approx(5 / 9)
    assert w.relative_error < 1e-13


def test_the_ridge_keeps_two_terms_of_w_apart_and_the_error_is_the_true_one():
    """W is a limit of sums of two terms, so there is no best one."""
    tensor = sa.gallery.form("w")
    free, default, firm = (
        sa.wedge_sum(tensor, 2, **options)
        for options in ({"ridge": 0, "max_iterations": 30}, {}, {"ridge": 1})
    )
    assert free.absolute_sum > 10 > default.absolute_sum > firm.absolute_sum
    assert free.relative_error < default.relative_error < firm.relative_error
    assert default.cost > default.relative_error**2
    for result in (free, default, firm):
        assert (tensor - result.reconstruct()).norm() == pytest.approx(result.error, abs=1e-10)
        assert not result.is_proved_best
    terms = np.array([*map(minors, default.factors)])
    assert default.condition_number == pytest.approx(np.linalg.cond(terms @ terms.T))


@pytest.mark.parametrize("dtype", [float, complex])
def test_matrices_match_the_svd(rng, dtype):
    tensor = reference.gaussian_tensor(rng, 9, 2, dtype)
    squares = np.linalg.svd(tensor.to_dense())[1] ** 2
    expected = [math.sqrt(squares[2 * k :].sum() / squares.sum()) for k in (1, 2, 3)]
    assert_allclose(sa.wedge_sum(tensor, 3).relative_errors, expected, rtol=1e-10)


def test_one_term_is_the_closest_determinant_with_its_proof():
    tensor, state = sa.gallery.random_tensor(8, 3), solve("water").state
    assert sa.wedge_sum(tensor, 1).error == pytest.approx(sa.approximate(tensor, 3).error)
    result = determinant_sum(state, 1)
    assert result.overlap == pytest.approx(closest_determinant(state, spin="unrestricted").overlap)
    assert result.is_proved_best
    assert sa.verify(result, state)
    assert not sa.verify(result, solve("chain").state)
    assert not sa.verify(result, tensor)
    result.unit_coefficients = -result.unit_coefficients
    assert not sa.verify(result, state)


def test_stretched_h6_keeps_the_known_weights():
    state = solve("chain").state
    result = determinant_sum(state, 4)
    assert_allclose(1 - result.relative_errors[[1, 3]] ** 2, [0.5577, 0.7483], atol=5e-5)
    assert (np.diff(result.relative_errors) < 0).all()
    assert result.relative_error == pytest.approx(true_error(result, state))
    assert result.converged
    assert not result.is_proved_best
    assert not sa.verify(result, state)


def test_a_list_in_many_orbitals_is_searched_on_its_largest_determinants(rng, monkeypatch):
    monkeypatch.setattr(targets, "_COARSE", 40)
    dense = planted_state(rng, 5, (2, 2), [1, 0.5])
    state, places = spread(SparseWaveFunction.from_dense(dense), 70, rng)
    assert targets.ListTarget(state).coarse.size == 40
    result = determinant_sum(state, 3, starts=1)
    assert (result.terms, result.converged) == (2, True)
    assert_allclose(np.linalg.norm(result.determinants[1][0][places], axis=0), 1)
    alpha, beta, values = state.to_bitstrings()
    assert_allclose(result.evaluate(alpha, beta), values, atol=1e-12)


def test_a_list_too_wide_to_sum_its_error_claims_no_more_than_it_can_see(monkeypatch):
    monkeypatch.setattr(idle, "_WORTHWHILE", 0)
    rows = [(range(6), range(6), 0.8), (range(94, 100), range(6), 0.6)]
    state = SparseWaveFunction.from_determinants(rows, 100)
    result = determinant_sum(state, max_error=1e-10, starts=1)
    assert_allclose(result.coefficients, [0.8, 0.6])
    assert 1e-8 < result.relative_error < 1e-7
    assert (result.status, result.is_proved_best) == (sa.Status.STALLED, False)


@pytest.mark.parametrize("as_list", [False, True])
@pytest.mark.parametrize(
    ("norb", "nelec", "scale", "needed"),
    [(4, (0, 2), 1e200, 2), (3, (1, 0), 1, 1), (3, (3, 3), 1, 1), (2, (1, 1), 1e-200, 2)],
)
def test_odd_states(rng, norb, nelec, scale, needed, as_list):
    matrix = scale * rng.standard_normal([math.comb(norb, count) for count in nelec])
    state = WaveFunction(matrix, norb, nelec)
    result = determinant_sum(SparseWaveFunction.from_dense(state) if as_list else state, 9)
    assert (result.terms, result.converged) == (needed, True)
    assert true_error(result, state) < 1e-13


@pytest.mark.parametrize(("n", "order", "scale"), [(4, 4, 1e200), (5, 4, 1e-200), (6, 3, 0)])
def test_odd_tensors(rng, n, order, scale):
    tensor = scale * reference.gaussian_tensor(rng, n, order)
    result = sa.wedge_sum(tensor, 3)
    assert (result.terms, result.converged) == (1, True)
    assert_allclose(result.reconstruct().values, tensor.values, rtol=1e-12)
    assert sa.approximate(sa.WedgeSumCost(tensor, 2), starts=1).relative_error < 1e-13


def test_entries_and_files_of_a_tensor_sum(rng, tmp_path):
    result = sa.wedge_sum(reference.gaussian_tensor(rng, 7, 3, complex), 2, starts=1)
    sa.save(tmp_path / "sum.npz", result)
    loaded = sa.load(tmp_path / "sum.npz")
    assert str(loaded) == str(result)
    indices = np.moveaxis(np.indices((7, 7, 7)), 0, -1)
    assert_allclose(loaded.evaluate(indices), result.reconstruct().to_dense(), atol=1e-14)
    with pytest.raises(IndexError, match="3 integer indices"):
        result.evaluate([0, 1])


def test_saved_sums_still_open():
    """These files are never regenerated."""
    w, pair = (sa.load(DATA / f"v2_{name}_sum.npz") for name in ("wedge", "determinant"))
    assert (reference.W - w.reconstruct()).norm() == pytest.approx(w.error)
    assert (w.terms, w.ridge, w.relative_errors[0] ** 2) == (2, 1e-4, pytest.approx(5 / 9))
    assert_allclose(pair.reconstruct().matrix, [[4, 0], [0, -3]], atol=1e-14)
    assert_allclose(pair.coefficients, [0.8, 0.6])
    assert_array_equal(pair.nelec, (1, 1))
    assert pair.is_proved_best


def test_the_trial_state_has_the_energy_of_the_sum_in_ipie():
    from ipie.hamiltonians.generic import Generic as Hamiltonian
    from ipie.systems.generic import Generic as System
    from ipie.trial_wavefunction.noci import NOCI
    from pyscf import ao2mo, fci

    found = solve("triplet")
    norb, nelec, basis = found.state.norb, found.state.nelec, found.field.mo_coeff
    one_body = basis.T @ found.field.get_hcore() @ basis
    two_body = ao2mo.restore(1, ao2mo.kernel(found.molecule, basis), norb)
    values, vectors = np.linalg.eigh(two_body.reshape(norb**2, -1))
    hamiltonian = Hamiltonian(np.array([one_body] * 2), vectors * np.sqrt(values.clip(0)), 0.0)

    result = determinant_sum(found.state, 2, starts=1)
    trial = NOCI(result.to_ipie(), nelec, norb)
    ci = result.reconstruct().matrix / result.overlap
    expected = fci.direct_spin1.energy(one_body, two_body, ci, norb, nelec)
    assert trial.calculate_energy(System(nelec), hamiltonian)[0] == pytest.approx(expected)
    terms = zip(trial.coeffs, trial.psia, trial.psib, strict=True)
    assert_allclose(sum(c * np.outer(minors(a), minors(b)) for c, a, b in terms), ci, atol=1e-13)


@pytest.mark.parametrize(("angles", "is_right"), [((0, 2.4), True), ((0, 1.1, 2.1), False)])
def test_ipie_gets_the_density_right_or_a_warning_says_how_to(angles, is_right):
    """Three lines in a plane can have no directions in which all overlap positively."""
    from ipie.trial_wavefunction.noci import NOCI

    alpha = [np.array([[np.cos(x)], [np.sin(x)], [0]]) for x in angles]
    beta = [np.linalg.qr(1 + np.eye(3)[:, [k]])[0] for k in range(len(angles))]
    matrix = sum((-0.7) ** k * a @ b.T for k, (a, b) in enumerate(zip(alpha, beta, strict=True)))
    start = list(zip(alpha, beta, strict=True))
    result = determinant_sum(WaveFunction(matrix, 3, 2), len(angles), start=start, ridge=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trial = NOCI(result.to_ipie(), result.nelec, result.norb)
    expected = [result.reconstruct().density_matrix(spin) for spin in ("alpha", "beta")]
    assert np.allclose(trial.G, expected) == is_right == (not caught)
    assert np.allclose([result.density_matrix(spin) for spin in ("alpha", "beta")], expected)
