import functools
from pathlib import Path

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, scf

import stiefel_anti as sa

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
FLUORINE = "F 0 0 0; F 0 0 1.41"
# An active space on the short bond is a local minimum, and one on the long bond is lower.
TWO_BONDS = "H 0 0 0; H 0 0 0.74; H 0 6 0; H 0 6 1.5"
CHAIN = "; ".join(f"H 0 0 {2 * k}" for k in range(6))


@functools.cache
def mean_field(atom, basis="6-31g", spin=0):
    return scf.RHF(gto.M(atom=atom, basis=basis, spin=spin, verbose=0)).run()


def confirmed(field, result):
    """PySCF's energy for our orbitals and our CI vector."""
    solver = mcscf.CASCI(field, result.rank, result.core.nelec)
    one_body, constant = solver.get_h1eff(result.mo_coeff())
    two_body = solver.get_h2eff(result.mo_coeff())
    vector = result.core.to_pyscf()
    return constant + fci.direct_spin1.energy(
        one_body, two_body, vector, result.rank, solver.nelecas
    )


@pytest.mark.parametrize(
    ("atom", "size", "best"),
    [(FLUORINE, 2, -198.72518636), (WATER, 4, -76.03703984), (CHAIN, 4, -2.94518303)],
    ids=["F2", "H2O", "H6"],
)
def test_the_default_call_finds_the_best_active_space(atom, size, best):
    result = sa.ground_state(sa.Hamiltonian.from_pyscf(mean_field(atom)), ncas=size, nelecas=size)
    assert result.energy == pytest.approx(best, abs=1e-7)
    assert confirmed(mean_field(atom), result) == pytest.approx(result.energy, abs=1e-10)
    assert (result.converged, result.is_local_optimum) == (True, True)
    assert np.isnan(result.error_estimate)
    assert result.occupations.sum() == pytest.approx(mean_field(atom).mol.nelectron)


@pytest.mark.parametrize(
    ("atom", "active", "is_minimum", "end"),
    [(FLUORINE, [9, 10], False, -198.72518636), (TWO_BONDS, [1, 4], True, -2.14372862)],
    ids=["saddle", "minimum"],
)
def test_converged_orbitals_are_judged_and_kept_to(atom, active, is_minimum, end):
    field = mean_field(atom)
    theirs, hamiltonian = mcscf.CASSCF(field, 2, 2), sa.Hamiltonian.from_pyscf(field)
    theirs.run(theirs.sort_mo(active))
    for start in (theirs, theirs.mo_coeff):
        result = sa.ground_state(hamiltonian, ncas=2, nelecas=2, start=start, starts=1)
        assert result.start_is_local_optimum is is_minimum
        assert result.energy == pytest.approx(end, abs=1e-7)
        assert result.history.cost[0] == pytest.approx(theirs.e_tot, abs=1e-7)


def test_a_singlet_is_found_above_a_triplet():
    field = mean_field("O 0 0 0; O 0 0 1.21", "sto-3g")
    solve = functools.partial(
        sa.ground_state, sa.Hamiltonian.from_pyscf(field), ncas=4, nelecas=6, starts=2
    )
    free, singlet, triplet = (solve(total_spin=spin) for spin in (None, 0, 1))
    assert [each.spin_square for each in (free, singlet, triplet)] == pytest.approx(
        [2, 0, 2], abs=1e-9
    )
    assert triplet.energy == pytest.approx(free.energy, abs=1e-9)
    assert triplet.core.nelec == (4, 2)
    theirs = mcscf.CASCI(field, 4, 6)
    theirs.fcisolver.nroots = 16
    theirs.kernel(singlet.mo_coeff())
    spins = np.array([fci.spin_square(vector, 4, (3, 3))[0] for vector in theirs.ci])
    assert singlet.energy == pytest.approx(theirs.e_tot[spins < 1].min(), abs=1e-9)


def test_the_penalty_grows_until_the_spin_is_right():
    """Exchange puts the triplet far lower than the spacing of the levels."""
    two_body = np.zeros((2,) * 4)
    two_body[0, 0, 0, 0] = two_body[1, 1, 1, 1] = two_body[0, 0, 1, 1] = two_body[1, 1, 0, 0] = 9
    two_body[0, 1, 0, 1] = two_body[0, 1, 1, 0] = two_body[1, 0, 0, 1] = two_body[1, 0, 1, 0] = 1
    two_body[0, 0, 0, 0] = two_body[1, 1, 1, 1] = 11
    hamiltonian = sa.Hamiltonian.from_integrals(np.zeros((2, 2)), two_body, electrons=(1, 1))
    assert sa.ground_state(hamiltonian, rank=2).energy == pytest.approx(8)
    result = sa.ground_state(hamiltonian, rank=2, total_spin=0, states=3)
    assert result.energies == pytest.approx([10, 10, 12])


def test_all_packings_and_the_full_ci():
    field = mean_field("Li 0 0 0; H 0 0 1.6", "sto-3g")
    orbitals, whole = field.mo_coeff, fci.FCI(field).kernel()[0]
    one_body, two_body = orbitals.T @ field.get_hcore() @ orbitals, ao2mo.full(field.mol, orbitals)
    for packing in (1, 4, 8):
        packed = ao2mo.restore(packing, two_body, 6)
        hamiltonian = sa.Hamiltonian.from_integrals(one_body, packed, field.energy_nuc())
        assert sa.ground_state(hamiltonian, (2, 2), 6, starts=1).energy == pytest.approx(
            whole, abs=1e-9
        )
    result = sa.ground_state(hamiltonian, (2, 2), 3)
    assert 1 / 3 < result.error_estimate / (result.energy - whole) < 3
    theirs = mcscf.CASCI(field, 3, 4).kernel(result.mo_coeff(field))[0]
    assert result.energy == pytest.approx(theirs, abs=1e-9)
    with pytest.raises(TypeError, match="no atomic basis"):
        result.mo_coeff()


def test_density_fitting_open_shells_and_state_averages():
    field = scf.ROHF(gto.M(atom="O 0 0 0; H 0 0 0.97", basis="6-31g", spin=1, verbose=0))
    field = field.density_fit().run()
    hamiltonian = sa.Hamiltonian.from_pyscf(field)
    result = sa.ground_state(hamiltonian, ncas=4, nelecas=5, states=2, starts=1)
    assert confirmed(field, result) == pytest.approx(result.energy, abs=1e-10)
    theirs = mcscf.CASSCF(field, 4, 5).state_average_((0.5, 0.5)).run(result.mo_coeff())
    assert result.cost == pytest.approx(theirs.e_tot, abs=1e-8)


def test_what_would_be_misread_is_refused():
    field = mean_field(WATER, "sto-3g")
    hamiltonian = sa.Hamiltonian.from_pyscf(field)
    with pytest.raises(ValueError, match="others for each spin"):
        sa.Hamiltonian.from_pyscf(field.to_uhf())
    with pytest.raises(ValueError, match="no orbitals yet"):
        sa.Hamiltonian.from_pyscf(scf.RHF(field.mol))
    with pytest.raises(TypeError, match="from_pyscf"):
        sa.ground_state(field, rank=6)
    with pytest.raises(ValueError, match="without spin"):
        sa.ground_state(hamiltonian, 10, 6)
    with pytest.raises(ValueError, match="cannot have total_spin"):
        sa.ground_state(hamiltonian, rank=6, total_spin=0.5)
    with pytest.raises(ValueError, match="neither"):
        sa.ground_state(hamiltonian, rank=6, start=2 * field.mo_coeff)
    with pytest.raises(ValueError, match="without an argument"):
        sa.ground_state(hamiltonian, rank=5, starts=1).mo_coeff(field.mo_coeff[:, ::-1])


@pytest.mark.parametrize(("ncas", "nelecas"), [(1, 2), (2, 4)])
def test_active_orbitals_that_are_full_leave_hartree_fock_a_minimum(ncas, nelecas):
    field = mean_field(WATER, "sto-3g")
    hamiltonian = sa.Hamiltonian.from_pyscf(field)
    result = sa.ground_state(hamiltonian, ncas=ncas, nelecas=nelecas, start=field, starts=1)
    assert (result.converged, result.is_local_optimum, result.start_is_local_optimum) == (True,) * 3
    assert result.energy == pytest.approx(field.e_tot, abs=1e-9)


def test_files_of_version_3_still_open():
    """These files are never regenerated."""
    data, field = Path(__file__).parent.parent / "data", mean_field("Li 0 0 0; H 0 0 1.6", "sto-3g")
    result, hamiltonian = sa.load(data / "v3_casscf.npz"), sa.load(data / "v3_molecule.npz")
    assert (result.ncore, result.start_is_local_optimum) == (1, False)
    assert confirmed(field, result) == pytest.approx(result.energy, abs=1e-10)
    again = sa.ground_state(hamiltonian, ncas=2, nelecas=2, start=result.mo_coeff(), starts=1)
    assert (again.energy, again.start_is_local_optimum) == (pytest.approx(result.energy), True)
