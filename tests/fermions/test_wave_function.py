import math
import subprocess
import sys

import ffsim
import numpy as np
import openfermion
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyscf import ao2mo, fci, mcscf

import stiefel_anti as sa
from stiefel_anti.fermions import WaveFunction
from tests import reference
from tests.fermions.conftest import WITHOUT_JAX

SHELLS = pytest.mark.parametrize("nelec", [(2, 2), (3, 1), (1, 2), (3, 0), (0, 2), (5, 3), (1, 0)])
KINDS = pytest.mark.parametrize("dtype", [float, complex])


@SHELLS
def test_density_and_rotation_agree_with_pyscf(random_state, rng, nelec):
    state = random_state(5, nelec)
    alpha, beta = fci.direct_spin1.make_rdm1s(state.to_pyscf(), 5, nelec)
    for spin, expected in {"alpha": alpha, "beta": beta, "total": alpha + beta}.items():
        assert_allclose(state.density_matrix(spin), expected, atol=1e-13)
    occupations, orbitals = state.natural_orbitals()
    assert_allclose(state.rotate(orbitals).density_matrix(), np.diag(occupations), atol=1e-13)
    for rank in {5, max(4, *nelec)}:
        pair = [reference.orthonormal(rng, 5, rank) for _ in range(2)]
        for orbitals in (pair[0], pair):
            expected = fci.addons.transform_ci(state.to_pyscf(), nelec, orbitals)
            assert_allclose(state.rotate(orbitals).matrix, expected, atol=1e-13)


@SHELLS
@KINDS
def test_density_and_rotation_agree_with_ffsim(random_state, rng, nelec, dtype):
    state = random_state(5, nelec, dtype)
    vector = state.to_ffsim()
    assert_array_equal(
        WaveFunction.from_ffsim(ffsim.StateVector(vector, 5, nelec)).matrix, state.matrix
    )
    alpha, beta = ffsim.rdms(vector, 5, nelec)
    assert_allclose(state.density_matrix("alpha"), alpha.T, atol=1e-13)
    assert_allclose(state.density_matrix("beta"), beta.T, atol=1e-13)
    pair = tuple(reference.orthonormal(rng, 5, 5, complex) for _ in range(2))
    expected = ffsim.apply_orbital_rotation(vector, pair, 5, nelec)
    assert_allclose(state.transform(pair).to_ffsim(), expected, atol=1e-13)
    assert_allclose(state.transform(pair).rotate(pair).matrix, state.matrix, atol=1e-13)


def test_an_integer_nelec_is_spinless_for_ffsim_and_a_total_for_pyscf(rng):
    vector, rotation = reference.normal(rng, 10, complex), reference.orthonormal(rng, 5, 5, complex)
    state = WaveFunction.from_ffsim(vector, 5, 3)
    expected = ffsim.apply_orbital_rotation(vector, rotation, 5, 3)
    assert_allclose(state.transform(rotation).to_ffsim(), expected, atol=1e-13)
    assert WaveFunction.from_pyscf(np.ones(50), 5, 3).nelec == (2, 1)


@pytest.mark.parametrize("nelec", [(2, 2), (3, 1), (1, 2), (2, 0)])
def test_openfermion_builds_the_same_state_from_operators(random_state, nelec):
    state, operator = random_state(4, nelec, complex), openfermion.FermionOperator()
    for row, alpha in enumerate(reference.colex_sets(4, nelec[0])):
        for column, beta in enumerate(reference.colex_sets(4, nelec[1])):
            term = [(2 * p, 1) for p in alpha] + [(2 * p + 1, 1) for p in beta]
            operator += openfermion.FermionOperator(term, state.matrix[row, column])
    vector = openfermion.get_sparse_operator(operator, 8) @ np.eye(256)[0]
    assert_allclose(state.to_openfermion(), vector, atol=1e-14)
    assert_allclose(WaveFunction.from_openfermion(vector).matrix, state.matrix, atol=1e-14)
    hop = openfermion.get_sparse_operator(openfermion.FermionOperator("1^ 7"), 8)
    assert state.density_matrix("beta")[3, 0] == pytest.approx(np.vdot(vector, hop @ vector))


def test_a_pyscf_ground_state_has_its_energy_in_openfermion(molecule):
    triplet = molecule("short triplet")
    orbitals = triplet.field.mo_coeff
    one = orbitals.T @ triplet.field.get_hcore() @ orbitals
    two = ao2mo.restore(1, ao2mo.kernel(triplet.molecule, orbitals), 4).transpose(0, 2, 3, 1)
    one, two = openfermion.chem.molecular_data.spinorb_from_spatial(one, two)
    operator = openfermion.InteractionOperator(triplet.molecule.energy_nuc(), one, two / 2)
    matrix = openfermion.get_sparse_operator(operator)
    vector = triplet.state.to_openfermion()
    assert vector @ matrix @ vector == pytest.approx(triplet.energy, abs=1e-9)


def test_casci_and_selected_ci_vectors(molecule):
    water = molecule("water")
    active = mcscf.CASCI(water.field, 4, 4).run()
    state = WaveFunction.from_pyscf(active.ci, active.ncas, active.nelecas)
    assert_allclose(state.density_matrix(), active.fcisolver.make_rdm1(active.ci, 4, 4), atol=1e-12)

    orbitals, solver = water.field.mo_coeff, fci.SCI()
    solver.select_cutoff = solver.ci_coeff_cutoff = 0.02
    one = orbitals.T @ water.field.get_hcore() @ orbitals
    _, ci = solver.kernel(one, ao2mo.kernel(water.molecule, orbitals), 7, (5, 5))
    assert ci.size < 21 * 21
    expected = fci.selected_ci.to_fci(ci, 7, (5, 5))
    assert_array_equal(WaveFunction.from_pyscf(ci, 7, (5, 5)).matrix, expected)


@KINDS
def test_the_tensor_is_the_sum_of_wedges(rng, dtype):
    terms = {((0, 2), (1,)): 0.6, ((2, 1), (0,)): 0.8j if dtype is complex else 0.8}
    state, unit = WaveFunction.from_determinants(terms, 3), np.eye(6)
    expected = [value * sa.wedge(*unit[list(a)], unit[3 + b[0]]) for (a, b), value in terms.items()]
    tensor = state.to_tensor()
    assert_allclose(tensor.values, (expected[0] + expected[1]).values / 6**0.5, atol=1e-15)
    assert tensor.norm() == pytest.approx(1)
    assert_allclose(WaveFunction.from_tensor(tensor).matrix, state.matrix)
    matrix = reference.normal(rng, (4, 3), dtype)
    expected = tensor.transform(np.kron(np.eye(2), matrix))
    assert_allclose(state.transform(matrix).to_tensor().values, expected.values, atol=1e-13)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: WaveFunction(np.ones((6, 4)), 4, (2, 2)), r"\(6, 4\).*\(6, 6\) or \(36,\)"),
        (lambda: WaveFunction(np.ones((4, 6)), 4, (2, 1)), r"\(4, 6\).*\(6, 4\)"),
        (lambda: WaveFunction(np.ones(1), 4, (5, 0)), r"\(5, 0\); 4 orbitals"),
        (lambda: WaveFunction.from_openfermion(np.eye(16)[12] + np.eye(16)[8]), "mixes particle"),
        (lambda: WaveFunction.from_openfermion(np.ones(8)), r"\(8,\).*4\^norb"),
        (lambda: WaveFunction.from_tensor(sa.gallery.form("ghz")), "mixes spin"),
        (
            lambda: WaveFunction.from_determinants([([0], [1], 1), ([0], [], 1)], 2),
            "mix electron numbers",
        ),
        (lambda: WaveFunction.from_determinants([([0, 0], [1], 1)], 2), r"\[0, 0\]"),
        (lambda: WaveFunction.from_determinants([(1, [0], [1])], 2), "alpha, beta, coefficient"),
        (lambda: WaveFunction.from_ffsim(np.ones(4)), "needs norb and nelec"),
        (lambda: WaveFunction(np.ones(4), 2, 2).rotate(np.ones((2, 2))), "orthonormal"),
        (lambda: WaveFunction(np.ones(4), 80, (30, 30)), "would need"),
    ],
)
def test_bad_states_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_no_chemistry_package_is_imported():
    program = WITHOUT_JAX + (
        "from stiefel_anti import fermions as f;"
        "f.closest_determinant(f.WaveFunction.from_pyscf([1, 2, 3, 4], 2, 2));"
        "print(*{'pyscf', 'ffsim', 'openfermion'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b""


@pytest.mark.parametrize("nelec", [(2, 2), (3, 1), (1, 3), (2, 0), (5, 2)])
def test_spin_square_is_that_of_pyscf(nelec):
    shape = [math.comb(5, count) for count in nelec]
    matrix = np.random.default_rng(0).standard_normal(shape)
    expected = fci.spin_square(matrix / np.linalg.norm(matrix), 5, nelec)[0]
    assert WaveFunction(3j * matrix, 5, nelec).spin_square() == pytest.approx(expected, abs=1e-12)
