import functools
import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import stiefel_anti as sa
from stiefel_anti._proofs.forms import TensorForm
from stiefel_anti._proofs.witness import witnessed_bound
from stiefel_anti.fermions import SparseWaveFunction, WaveFunction, closest_determinant
from tests import reference
from tests.fermions.conftest import solve
from tests.kernels.test_plucker import minors

KINDS = ["generic", "sparse", "degenerate", "nearly exact", "graded", "huge", "tiny"]
SIZES = [(6, 2, 2), (6, 3, 3), (7, 3, 3), (7, 3, 4), (7, 3, 5), (8, 3, 6), (7, 4, 4), (8, 4, 6)]
seeds = st.integers(0, 2**32 - 1)


def hard_values(rng, kind, shape, dtype):
    values = reference.normal(rng, shape, dtype)
    if kind in ("sparse", "degenerate", "nearly exact"):
        chosen = rng.permutation(values.size).reshape(shape) < rng.integers(2, 8)
        noise = 10.0 ** -rng.integers(2, 13) if kind == "nearly exact" else 0
        return chosen * (values if kind == "sparse" else np.sign(values.real)) + noise * values
    if kind == "graded":
        return values * 10.0 ** -rng.uniform(0, 6, shape)
    return values * {"generic": 1, "huge": 1e150, "tiny": 1e-150}[kind]


def assert_sound(run, source, dense, seed):
    """A single solver's point may be poor; its bound must hold for what many starts find."""
    poor = run(source, solver="newton", start="random", seed=seed, certify=True)
    best = run(dense, solver="newton", start="random", starts=6, seed=seed + 1)
    assert poor.certificate.bound <= min(best.relative_error, poor.relative_error)
    assert sa.verify(poor, source) == poor.is_proved_best
    if poor.is_proved_best:
        assert poor.relative_error <= best.relative_error * (1 + 1e-9) + 1e-13
    return poor


@given(st.sampled_from(SIZES), st.sampled_from(KINDS), st.sampled_from([float, complex]), seeds)
def test_no_bound_on_a_tensor_is_above_an_attained_error(size, kind, dtype, seed):
    (n, order, rank), rng = size, np.random.default_rng(seed)
    tensor = sa.AntisymmetricTensor(hard_values(rng, kind, math.comb(n, order), dtype), n, order)
    if seed % 2:
        tensor = tensor.transform(reference.orthonormal(rng, n, n, tensor.dtype))
    poor = assert_sound(functools.partial(sa.approximate, rank=rank), tensor, tensor, seed)
    assert poor.error_lower_bound <= sa.approximate(tensor.astype(complex), rank, starts=2).error


@settings(max_examples=40)
@given(
    st.sampled_from([(4, (2, 2)), (5, (3, 2)), (5, (1, 3)), (5, (2, 0)), (4, (4, 2)), (3, (1, 1))]),
    st.sampled_from(["restricted", "unrestricted"]),
    st.sampled_from(KINDS),
    st.sampled_from([float, complex]),
    seeds,
)
def test_no_bound_on_a_determinant_is_above_an_attained_error(size, spin, kind, dtype, seed):
    (norb, nelec), rng = size, np.random.default_rng(seed)
    shape = [math.comb(norb, count) for count in nelec]
    state = WaveFunction(hard_values(rng, kind, shape, dtype), norb, nelec)
    source = SparseWaveFunction.from_dense(state) if seed % 3 == 1 else state
    assert_sound(functools.partial(closest_determinant, spin=spin), source, state, seed)


def test_no_poor_local_optimum_is_proved():
    tensor = sa.gallery.random_tensor(9, 3, seed=4)  # one with several local optima
    best, *others = sa.approximate(tensor, 3, start="random", starts=30).optima
    assert others
    for optimum in others:
        stuck = sa.approximate(tensor, 3, solver="newton", start=optimum.point, certify=True)
        assert stuck.is_local_optimum
        assert not stuck.is_proved_best
        assert stuck.certificate.bound == pytest.approx(best.relative_error, rel=1e-9)
        assert f"another point has the relative error {best.relative_error:.10g}" in str(stuck)
        moved = sa.approximate(tensor, 3, start=optimum.point, starts=1, certify=True)
        assert (moved.is_proved_best, moved.converged, moved.starts) == (True, True, 2)
        assert reference.error(tensor, moved.factor) == pytest.approx(moved.error, rel=1e-12)
        errors = [found.relative_error for found in moved.optima]
        assert errors == pytest.approx([best.relative_error, optimum.relative_error])


@pytest.mark.parametrize(
    ("tensor", "kept"),
    [(reference.W, 4 / 9), (reference.LAGRANGIAN, 1 / 4), (reference.G2, 1 / 7)],
)
def test_forms_with_whole_families_of_optima_are_proved_over_real_factors(tensor, kept):
    result = sa.approximate(tensor, 3, starts=3, certify=True)
    assert 1 - result.certificate.bound**2 == pytest.approx(kept, rel=1e-8)
    assert "proved best over real factors: " in str(result)
    assert result.error_lower_bound <= sa.approximate(tensor.astype(complex), 3, starts=3).error


@pytest.mark.parametrize("n_order_rank", [(10, 3, 3), (10, 3, 6), (10, 4, 4)])
def test_the_papers_random_tensors_are_proved(n_order_rank):
    tensor = sa.gallery.random_tensor(*n_order_rank[:2])
    assert sa.verify(sa.approximate(tensor, n_order_rank[2], starts=1, certify=True), tensor)


def test_complex_tensors_are_proved_over_complex_factors():
    tensor = sa.gallery.gaussian_tensor(8, 3, dtype=complex)
    result = sa.approximate(tensor, 3, starts=1, certify=True)
    assert "proved best: at its lower bound (relaxation)" in str(result)
    assert result.error_lower_bound == pytest.approx(result.error, rel=1e-9)


@pytest.mark.parametrize("spin", ["restricted", "unrestricted"])
@pytest.mark.parametrize("name", ["chain", "triplet"])
def test_stretched_molecules_are_proved(name, spin):
    state = solve(name).state
    listed = SparseWaveFunction.from_dense(state)
    for solved, checked in (state, listed), (listed, state):
        assert sa.verify(closest_determinant(solved, spin=spin, starts=1, certify=True), checked)


def test_a_smooth_tensor_is_proved_in_its_leading_dimensions():
    tensor = sa.gallery.function_tensor(12, 3)
    result = sa.approximate(tensor, 5, starts=1, certify=True)
    assert result.certificate.witness["bases"].shape[2] < 12
    assert sa.verify(result, tensor)


def primal_value(objective, samples):
    """The most of <objective, X> over X >= 0 of trace 1 in the span of the samples' squares."""
    scs = pytest.importorskip("scs")
    columns, rows = np.triu_indices(len(objective))
    weights = np.where(rows == columns, 1, math.sqrt(2))
    span = scipy.linalg.orth((samples[:, rows] * samples[:, columns] * weights).T)
    constraints = scipy.sparse.csc_matrix(np.vstack([(rows == columns) @ span, -span]))
    data = {"A": constraints, "b": np.eye(1, len(span) + 1)[0]}
    data["c"] = -(objective[rows, columns] * weights) @ span
    cone = {"z": 1, "s": [len(objective)]}
    info = scs.solve(data, cone, eps_abs=1e-9, eps_rel=1e-9, verbose=False)["info"]
    assert info["status"] == "solved"
    return -info["pobj"]


@pytest.mark.parametrize(("n", "order", "rank"), [(7, 4, 4), (7, 3, 5)])
def test_scs_confirms_the_value_for_real_factors(n, order, rank, rng):
    """The kept share is fitted as a form in the minors, so that nothing of the package is used."""
    tensor = reference.gaussian_tensor(rng, n, order)
    tensor = tensor / tensor.norm()
    factors = [reference.orthonormal(rng, n, rank) for _ in range(550)]
    samples, dense = np.array([minors(factor) for factor in factors]), reference.dense(tensor)
    kept = [np.sum(reference.multiply(dense, factor.T) ** 2) for factor in factors]
    squares = np.einsum("si,sj->sij", samples, samples).reshape(len(samples), -1)
    objective = np.linalg.lstsq(squares, kept, rcond=1e-10)[0].reshape(samples.shape[1], -1)
    result = sa.approximate(tensor, rank, certify=True, starts=1)
    assert result.certificate.method == "relaxation"
    assert 1 - result.certificate.bound**2 == pytest.approx(primal_value(objective, samples))


def test_scs_confirms_the_value_where_the_relaxation_is_not_exact(rng):
    factors = [reference.orthonormal(rng, 6, 3, complex) for _ in range(900)]
    samples = np.array([minors(factor) for factor in factors])
    square = np.outer(*[reference.W.values] * 2) / 3
    objective = scipy.linalg.block_diag(square, -square)
    value = primal_value(objective, np.hstack([samples.real, samples.imag]))
    result = sa.approximate(reference.W.astype(complex), 3, starts=3, certify=True)
    assert result.overlap**2 == pytest.approx(4 / 9)
    assert value - 1e-7 <= 1 - result.certificate.bound**2 <= value + 0.05 * (value - 4 / 9)
    assert "the relaxation does not close this gap" in str(result)


def test_a_matrix_that_lowers_the_eigenvalues_but_is_no_relation_proves_nothing():
    form = TensorForm(reference.W.values, 3, 3, np.eye(6))
    assert witnessed_bound(form, -0.5 * np.eye(20)) == 0
    assert witnessed_bound(form, -form.matrix) == 0
