import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf, symm

import stiefel_anti as sa
from stiefel_anti._cli import main
from stiefel_anti.fermions import SparseWaveFunction, WaveFunction, best_active_space
from stiefel_anti.fermions._orbitals.active_space import ActiveSpaceCost
from stiefel_anti.fermions._orbitals.groupings import groupings
from stiefel_anti.fermions._states.projection import string_matrix
from tests import reference
from tests.fermions.lists import spread, thinned

DATA = Path(__file__).parents[1] / "data"


def slow_projection(dense, orbitals, ncas, nelecas):
    ncore = dense.nelec[0] - nelecas[0]
    places = [
        fci.cistring.strs2addr(
            dense.norb, total, fci.cistring.make_strings(range(ncas), count) << ncore | 2**ncore - 1
        )
        for total, count in zip(dense.nelec, nelecas, strict=True)
    ]
    return dense.rotate(orbitals).matrix[np.ix_(*places)]


@pytest.mark.parametrize(
    ("nelec", "ncas", "nelecas", "dtype"),
    [
        ((3, 3), 4, (2, 2), float),
        ((4, 4), 3, (2, 2), complex),
        ((4, 2), 4, (3, 1), complex),
        ((4, 2), 3, (2, 0), float),
        ((4, 2), 2, (2, 0), float),
        ((4, 3), 4, (3, 2), float),
    ],
)
def test_projection_and_cost(random_state, rng, nelec, ncas, nelecas, dtype):
    dense = thinned(random_state(7, nelec, dtype), rng)
    state = SparseWaveFunction.from_dense(dense)
    turned = np.linalg.qr(reference.normal(rng, (7, 7), dtype))[0]
    for orbitals in (np.eye(7), turned):
        expected = slow_projection(dense, orbitals, ncas, nelecas)
        columns = orbitals[:, : nelec[0] - nelecas[0] + ncas]
        np.testing.assert_allclose(
            state.project(columns, ncas, nelecas).matrix, expected, atol=1e-14
        )
    sa.testing.check_cost(ActiveSpaceCost(state, ncas, sum(nelecas)))
    result = best_active_space(state, ncas, nelecas, starts=1)
    of_dense = best_active_space(dense, ncas, nelecas, start=result.orbitals, starts=1)
    assert result.is_local_optimum
    assert result.overlap == pytest.approx(of_dense.overlap, abs=1e-12)
    expected = slow_projection(dense, result.orbitals, ncas, nelecas)
    np.testing.assert_allclose(result.ci * result.overlap * dense.norm(), expected, atol=1e-13)
    lost = np.linalg.norm(dense.matrix - result.reconstruct().matrix)
    assert result.error_lower_bound <= result.error == pytest.approx(lost, abs=1e-12)


@pytest.mark.parametrize(("sign", "ncas", "nelecas"), [(1, 3, 2), (-1, 4, 4), (-1, 3, 4)])
def test_a_list_that_is_its_own_transpose_has_the_dense_derivatives(
    random_state, sign, ncas, nelecas
):
    matrix = random_state(6, (3, 3), complex).matrix
    dense = WaveFunction(matrix + sign * matrix.T, 6, (3, 3))
    state = SparseWaveFunction.from_dense(dense)
    assert string_matrix(state).exchange_sign == sign
    found = []
    for cost in (ActiveSpaceCost(each, ncas, nelecas) for each in (state, dense)):
        point = cost.start("random", seed=0)
        found.append([gradient := cost.gradient(point), cost.hessian_product(point, gradient)])
    np.testing.assert_allclose(*found, atol=1e-14)


@pytest.mark.parametrize(
    ("size", "natural", "best"), [(4, 0.60292844, 0.67244402), (2, 0.41403534, 0.45470480)]
)
def test_a_stretched_chain_gains_over_natural_orbitals(molecule, size, natural, best):
    result = best_active_space(molecule("chain").state, size, size, starts=4)
    assert result.natural_overlap**2 == pytest.approx(natural, abs=1e-7)
    assert result.overlap**2 == pytest.approx(best, abs=1e-7)


def test_more_than_64_orbitals(molecule, rng):
    state = spread(SparseWaveFunction.from_dense(molecule("chain").state), 70, rng)[0]
    assert best_active_space(state, 4, 4).overlap ** 2 == pytest.approx(0.67244402)


@pytest.mark.parametrize(("name", "ncas", "nelecas"), [("water", 4, 6), ("triplet", 4, (3, 1))])
def test_casci_takes_the_result_back(molecule, name, ncas, nelecas):
    solved = molecule(name)
    result = best_active_space(solved.state, ncas, nelecas, starts=2)
    casci = mcscf.CASCI(solved.field, result.ncas, result.nelec)
    orbitals = solved.field.mo_coeff @ result.orbitals
    one, constant = casci.get_h1eff(orbitals)
    energy = constant + fci.direct_spin1.energy(
        one, casci.get_h2eff(orbitals), result.ci, ncas, result.nelec
    )
    whole = mcscf.CASCI(solved.field, solved.state.norb, solved.state.nelec)
    one, constant = whole.get_h1eff()
    vector = result.reconstruct().matrix / result.overlap
    expected = fci.direct_spin1.energy(one, whole.get_h2eff(), vector, whole.ncas, whole.nelecas)
    assert energy == pytest.approx(constant + expected, abs=1e-9)
    assert solved.energy < casci.kernel(orbitals, ci0=result.ci)[0] <= energy


def test_orbitals_stay_within_their_irreps():
    atoms = [("H", (0, 0, 2.0 * k)) for k in range(6)]
    field = scf.RHF(gto.M(atom=atoms, symmetry="D2h", verbose=0)).run()
    state = WaveFunction(fci.FCI(field).kernel()[1], 6, 6)
    orbsym, mol = field.get_orbsym(), field.mol
    sa.testing.check_cost(ActiveSpaceCost(state, 4, 4, orbsym))
    result = best_active_space(state, 4, 4, orbsym=orbsym, starts=3)
    free = best_active_space(state, 4, 4)  # a third of all starts miss the broken symmetry
    assert result.natural_overlap < result.overlap < free.overlap - 0.01
    assert not result.orbitals[orbsym[:, None] != result.orbsym].any()
    orbitals = field.mo_coeff @ result.orbitals
    labels = symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, orbitals, check=True)
    np.testing.assert_array_equal(labels, result.orbsym)
    casci = mcscf.CASCI(field, 4, 4).run(orbitals, result.ci, canonicalization=False)
    assert abs(np.vdot(casci.ci, result.ci)) > 0.9
    again = best_active_space(state, 4, 4, orbsym=orbsym, start=result.orbitals, starts=1)
    assert (again.iterations, again.overlap) == (0, pytest.approx(result.overlap))
    with pytest.raises(ValueError, match="the start mixes irreps"):
        best_active_space(state, 4, 4, orbsym=orbsym, start=free.orbitals)


def test_the_second_start_has_the_best_numbers_of_each_irrep():
    """The open shells are fuller than orbital 1, but keep nothing unless both are active."""
    texts = ["2000", "0200", "00ab", "00ba"]
    state = SparseWaveFunction.from_occupation_strings(texts, [8, 3, 4, 4])
    result = best_active_space(state, 2, 2, orbsym=[0, 1, 2, 3], starts=2)
    assert result.natural_overlap**2 == pytest.approx(64 / 105)
    assert (result.overlap**2, *result.orbsym[:2]) == (pytest.approx(73 / 105), 0, 1)


def test_every_grouping_comes_once():
    irreps = np.array([0, 1, 0, 2, 1, 0])
    found = [tuple(order) for order in groupings(np.linspace(2, 0, 6), irreps, 2, 2)]

    def counts(order):
        return tuple(np.sort(irreps[list(order)].reshape(3, 2)).ravel())

    assert found[0] == (0, 1, 2, 3, 4, 5)
    assert {*found[1:3]} == {(0, 2, 1, 3, 4, 5), (0, 1, 2, 4, 3, 5)}
    assert sorted(map(counts, found)) == sorted({*map(counts, itertools.permutations(range(6)))})


@pytest.mark.parametrize("convert", [lambda psi: psi, SparseWaveFunction.from_dense])
def test_degenerate_orbitals_across_an_edge_are_the_natural_ones_of_the_state(rng, convert):
    matrix = np.diag([0.9, 0.3, 0.3, 0.1]) + 1e-12 * rng.standard_normal((4, 4))
    state = convert(WaveFunction(matrix + matrix.T, 4, (1, 1)))
    result = best_active_space(state, 2, 2)
    np.testing.assert_allclose(result.orbitals, np.eye(4), atol=1e-9)


@pytest.mark.parametrize("seed", [1, 4])
def test_an_exact_fit_with_full_active_orbitals_converges(seed):
    matrix = np.random.default_rng(seed).standard_normal((1, 4))
    result = best_active_space(WaveFunction(matrix, 4, (4, 3)), 2, 3)
    assert (result.converged, result.starts, result.is_proved_best) == (True, 1, True)


def test_an_exact_active_space_is_found_to_rounding_and_proved(random_state, rng):
    planted = best_active_space(random_state(6, (3, 3)), 3, 2, starts=1).reconstruct()
    result = best_active_space(planted, 3, 2)
    assert result.relative_error < 1e-13
    assert (result.starts, result.is_proved_best, sa.verify(result, planted)) == (1, True, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((4, 3), "choose a total from 2 to 6 in steps of 2"),
        ((4, (2, 2)), r"the state has \(4, 2\) electrons"),
        ((4, 8), "nelecas is 8"),
        ((2, 4), "choose from 3 to 5"),
        ((6, 4), "choose from 3 to 5"),
    ],
)
def test_impossible_spaces(random_state, arguments, message):
    with pytest.raises(ValueError, match=message):
        best_active_space(random_state(6, (4, 2)), *arguments)


def test_other_bad_input(monkeypatch):
    monkeypatch.setenv("STIEFEL_ANTI_MEMORY_LIMIT", "100MB")
    state = SparseWaveFunction.from_bitstrings([2**10 - 1], [2**10 - 1], [1.0], 100)
    with pytest.raises(sa.TooLargeError, match="at most 12 active orbitals would fit"):
        best_active_space(state, 30, 10)
    with pytest.raises(ValueError, match="for each of the state's 100 orbitals"):
        best_active_space(state, 2, 2, orbsym=[0, 1])
    with pytest.raises(ValueError, match="9 core and 2 active orthonormal columns"):
        state.project(np.ones((100, 11)), 2, 2)


def test_files_of_version_2_and_the_command(tmp_path, capsys):
    state, saved = sa.load(DATA / "v2_list.npz"), sa.load(DATA / "v2_active_space.npz")
    assert (state.ndet, state.norb, state.nelec) == (3, 70, (2, 2))
    np.testing.assert_array_equal(state.to_bitstrings()[2], [4, -2, -1])
    sa.save(tmp_path / "list.npz", state)
    labels = ",".join(["a", "b"] * 35)
    options = ["--ncas", "2", "--nelecas", "1,1", "--orbsym", labels, "--starts", "2", "--json"]
    with pytest.raises(SystemExit, match="0"):
        main(["approximate", str(tmp_path / "list.npz"), *options, "-o", str(tmp_path / "r.npz")])
    assert json.loads(capsys.readouterr().out)["overlap"] ** 2 == pytest.approx(20 / 21)
    for result in (saved, sa.load(tmp_path / "r.npz")):
        assert (result.ncore, result.ncas, result.nelec) == (1, 2, (1, 1))
        assert result.orbsym[:3].tolist() == ["a", "b", "a"]
        np.testing.assert_allclose(abs(result.ci), np.diag([0.8, 0.2]) ** 0.5, atol=1e-9)
        assert "1 core, 2 active" in str(result)
