from pathlib import Path

import numpy as np
import pytest

import stiefel_anti as sa
from stiefel_anti.fermions import (
    SparseWaveFunction,
    WaveFunction,
    best_orbitals,
    closest_determinant,
)
from stiefel_anti.fermions._states import idle
from tests.fermions.lists import spread, thinned

PROBLEMS = [
    (6, (3, 3), 3, "restricted", float),
    (6, (3, 3), 5, "restricted", complex),
    (6, (3, 1), (3, 1), "restricted", complex),
    (6, (4, 2), (5, 4), "restricted", float),
    (6, (3, 2), (4, 2), "unrestricted", complex),
    (5, (2, 0), 3, "unrestricted", float),
    (4, (4, 2), (4, 3), "restricted", float),
]


@pytest.mark.parametrize(("norb", "nelec", "rank", "spin", "dtype"), PROBLEMS)
def test_the_cost_and_the_result_are_the_dense_ones(
    random_state, rng, norb, nelec, rank, spin, dtype
):
    dense = thinned(random_state(norb, nelec, dtype), rng)
    state = SparseWaveFunction.from_dense(dense)
    cost, dense_cost = state.cost(rank, spin), dense.cost(rank, spin)
    sa.testing.check_cost(cost)
    for start in ("identity", "random"):  # most minors of the identity are singular
        point = cost.start(start)
        ours, theirs = cost.expand(point), dense_cost.expand(dense_cost.checked_point(point))
        assert ours.value == pytest.approx(theirs.value, abs=1e-14)
        assert ours.gradient_norm == pytest.approx(theirs.gradient_norm, abs=1e-13)
    expected = best_orbitals(dense, rank, spin=spin, starts=1)
    result = best_orbitals(state, rank, spin=spin, start=expected.orbitals, starts=1)
    assert result.converged
    assert result.is_local_optimum
    assert result.rank == expected.rank
    for name in ("overlap", "error", "natural_overlap"):
        assert getattr(result, name) == pytest.approx(getattr(expected, name), abs=1e-12)
    projected = result.reconstruct().matrix
    np.testing.assert_allclose(projected, expected.reconstruct().matrix, atol=1e-9)


def test_the_hessian_is_the_dense_one_at_singular_minors(random_state, rng):
    dense = thinned(random_state(7, (3, 3)), rng)
    spectra = []
    for cost in (dense.cost(3), SparseWaveFunction.from_dense(dense).cost(3)):
        model = cost.expand(cost.start("identity"))
        spectra.append(np.linalg.eigvalsh([model.product(unit) for unit in np.eye(12)]))
    np.testing.assert_allclose(*spectra, atol=1e-13)


def test_more_than_64_orbitals(molecule, rng, monkeypatch):
    monkeypatch.setattr(idle, "_WORTHWHILE", 0)
    dense = molecule("water").state
    state = spread(SparseWaveFunction.from_dense(dense), 70, rng)[0]
    result = closest_determinant(state)
    assert result.overlap**2 == pytest.approx(0.9738433487, abs=1e-9)
    assert (result.starts, result.certificate.method) == (1, "dominant determinant")
    assert sa.verify(result, state)
    assert best_orbitals(state, 6, starts=4).overlap ** 2 == pytest.approx(0.9853146324, abs=1e-9)


def test_the_default_call_and_the_relaxation(molecule):
    dense = molecule("chain").state
    state = SparseWaveFunction.from_dense(dense)
    assert best_orbitals(state, 4).overlap ** 2 == pytest.approx(0.4549649111, abs=1e-8)
    result = closest_determinant(state, starts=1, certify=True)
    assert result.certificate.method == "relaxation"
    assert sa.verify(result, state)
    assert sa.verify(result, dense)


def test_the_calls_for_any_input(molecule):
    dense = molecule("water").state
    state = SparseWaveFunction.from_dense(dense)
    tables = [sa.error_by_rank(each, starts=4) for each in (state, dense)]
    for ours, theirs in zip(*tables, strict=True):
        assert ours["relative_error"] == pytest.approx(theirs["relative_error"], abs=1e-9)
        assert ours["relative_lower_bound"] <= ours["relative_error"]
    assert best_orbitals(state, max_error=0.13, starts=4).rank == 6
    rows = sa.compare(state, 5, ["newton", "trust-regions", "conjugate-gradient"])
    assert [1 - row["relative_error"] ** 2 for row in rows] == pytest.approx([0.9738433487] * 3)


def test_a_tiny_loss_is_summed_where_it_can_be_and_never_proved_where_not(rng, monkeypatch):
    state = SparseWaveFunction.from_occupation_strings(["2200", "0022"], [1, 1e-10])
    result = closest_determinant(state)
    assert result.relative_error == pytest.approx(1e-10, rel=1e-5, abs=0)
    assert result.is_proved_best
    assert closest_determinant(spread(state, 70, rng)[0]).is_proved_best
    monkeypatch.setattr(idle, "_WORTHWHILE", 0)
    wide = closest_determinant(spread(state, 70, rng)[0], starts=1)
    assert wide.converged
    assert 1e-10 <= wide.relative_error < 1e-7
    assert wide.error_lower_bound <= 1e-10


def test_a_state_that_no_restricted_determinant_overlaps():
    triplet = SparseWaveFunction.from_dense(WaveFunction([[0, 1], [-1, 0]], 2, 2))
    assert closest_determinant(triplet, starts=2).status is sa.Status.ZERO_CORE
    assert closest_determinant(
        triplet, spin="unrestricted", starts=3
    ).overlap ** 2 == pytest.approx(0.5)


def test_what_cannot_fit_is_refused_with_the_size_that_would(monkeypatch):
    monkeypatch.setenv("STIEFEL_ANTI_MEMORY_LIMIT", "100MB")
    state = SparseWaveFunction.from_bitstrings([2**10 - 1], [2**10 - 1], [1.0], 100)
    with pytest.raises(sa.TooLargeError, match="at most 13 orbitals would fit"):
        best_orbitals(state, 40)
    assert state.ranks() == [10, 11, 12, 13]
    assert best_orbitals(state, 13, starts=1).overlap == pytest.approx(1)
    two = SparseWaveFunction.from_bitstrings(*[[2**10 - 1, 2**20 - 2**10]] * 2, [1.0, 1.0], 100)
    with pytest.raises(sa.TooLargeError, match="at most 13 orbitals would fit"):
        best_orbitals(two, max_error=0.1, callback=lambda _: pytest.fail("a hopeless solve"))
    with pytest.raises(ValueError, match="to_dense"):
        closest_determinant(state, spin="general")


@pytest.mark.parametrize("nelec", [(2, 2), (3, 1), (2, 0)])
@pytest.mark.parametrize("spin", ["restricted", "unrestricted"])
def test_a_dominant_determinant_has_the_curvature_that_is_not_looked_for(random_state, nelec, spin):
    matrix = 0.55 * random_state(4, nelec).matrix
    matrix[0, 0] = 0.95
    state = SparseWaveFunction.from_pyscf(matrix, 4, nelec)
    model = state.cost(nelec, spin).expand(closest_determinant(state, spin=spin).point)
    assert model.kept > 0.72
    assert model.negative_curvature is None
    hessian = [model.product(unit) for unit in np.eye(len(model.slope()))]
    assert np.linalg.eigvalsh(hessian)[0] > 0


def test_the_determinant_of_a_list_in_a_file_of_version_2():
    """This file is never regenerated."""
    state = SparseWaveFunction.from_occupation_strings(["2a00", "0a20", "0a02"], [4, -1, -1])
    result = sa.load(Path(__file__).parents[1] / "data" / "v2_list_determinant.npz")
    assert (result.nelec, result.spin, result.overlap**2) == (
        (2, 1),
        "restricted",
        pytest.approx(8 / 9),
    )
    np.testing.assert_allclose(result.factor, np.eye(4, 2), atol=1e-12)
    assert result.certificate.method == "dominant determinant"
    assert sa.verify(result, state)
