"""PySCF's objects in, and orbitals out, judged by the energies that PySCF then computes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyscf import ci, fci, gto, mcscf, scf
from pyscf.tools import molden

from stiefel_anti.fermions import (
    SparseWaveFunction,
    WaveFunction,
    best_active_space,
    best_orbitals,
    closest_determinant,
    determinant_sum,
)

KINDS = pytest.mark.parametrize("kind", [WaveFunction, SparseWaveFunction])


def energy(field, mo_coeff, vector, ncas, nelecas):
    casci = mcscf.CASCI(field, ncas, nelecas)
    one, constant = casci.get_h1eff(mo_coeff)
    return constant + fci.direct_spin1.energy(one, casci.get_h2eff(mo_coeff), vector, ncas, nelecas)


@KINDS
@pytest.mark.parametrize("method", ["CASCI", "CASSCF", "selected"])
def test_the_whole_active_space_comes_back_with_its_energy(molecule, kind, method, tmp_path):
    field = molecule("water").field
    solver = (mcscf.CASSCF if method == "CASSCF" else mcscf.CASCI)(field, 3, 4).set(frozen=1)
    if method == "selected":
        solver.fcisolver = fci.SCI(field.mol)
    state = kind.from_pyscf(solver.run())
    assert (state.norb, state.nelec) == ((3, (2, 2)) if kind is WaveFunction else (7, (5, 5)))
    result = best_active_space(state, 3, 4)
    mo_coeff = result.mo_coeff(solver)
    assert energy(field, mo_coeff, result.ci, 3, (2, 2)) == pytest.approx(solver.e_tot, abs=1e-9)
    molden.from_mo(field.mol, tmp_path / "orbitals.molden", mo_coeff)
    assert_allclose(molden.load(tmp_path / "orbitals.molden")[2], mo_coeff, atol=1e-10)


def test_fewer_orbitals_have_the_energy_of_the_projected_state(molecule):
    field = molecule("chain").field
    solver = mcscf.CASCI(field, 4, 4).run()
    result = best_orbitals(WaveFunction.from_pyscf(solver), 3, starts=2)
    projected = result.reconstruct().matrix / result.overlap
    expected = energy(field, solver.mo_coeff, projected, 4, (2, 2))
    for mo_coeff in (result.mo_coeff(solver), result.mo_coeff(solver.mo_coeff, ncore=1)):
        assert energy(field, mo_coeff, result.ci, 3, (2, 2)) == pytest.approx(expected, abs=1e-10)
    assert mcscf.CASSCF(field, 3, 4).kernel(mo_coeff, result.ci)[0] < expected
    with pytest.raises(ValueError, match="has 6 orbitals, and the state only 4"):
        result.mo_coeff(field)
    with pytest.raises(ValueError, match=r"fewer than the 3 \+ 4 needed"):
        result.mo_coeff(field, ncore=3)


def test_one_determinant_has_its_mean_field_energy_in_every_spin_setting(molecule):
    field = molecule("chain").field
    solver = mcscf.CASCI(field, 4, 4).run()
    state, full = WaveFunction.from_pyscf(solver), np.arange(6) < 3
    result = closest_determinant(state, spin="unrestricted", starts=4)
    expected = energy(field, solver.mo_coeff, result.reconstruct().matrix / result.overlap, 4, 4)
    uhf, ghf = scf.UHF(field.mol), scf.GHF(field.mol)
    term = determinant_sum(state, 1, start=[result.factor])
    for pair in (result.mo_coeff(solver), term.mo_coeff(solver)[0]):
        assert uhf.energy_tot(uhf.make_rdm1(pair, [full, full])) == pytest.approx(expected)
    start = np.kron([[1, 0], [0, 0]], result.factor[0]) + np.kron(
        [[0, 0], [0, 1]], result.factor[1]
    )
    general = closest_determinant(state, spin="general", start=start, starts=1, max_iterations=0)
    occupied = general.mo_coeff(solver)[:, :6]
    assert ghf.energy_tot(occupied @ occupied.T) == pytest.approx(expected)


@KINDS
def test_roots_of_different_spins(molecule, kind):
    field = molecule("chain").field
    solver = fci.FCI(field).run(nroots=2)
    spins = [kind.from_pyscf(solver, root=root).spin_square() for root in (0, 1)]
    assert spins == pytest.approx([0, 2], abs=1e-4)
    with pytest.raises(ValueError, match="2 roots; choose one with root="):
        kind.from_pyscf(solver)
    with pytest.raises(ValueError, match="from 0 to 1"):
        kind.from_pyscf(solver, root=2)
    solvers = [fci.direct_spin1.FCI(field.mol).set(spin=spin) for spin in (0, 2)]
    average = mcscf.state_average_mix(mcscf.CASCI(field, 4, 4), solvers, (0.5, 0.5)).run()
    result = best_active_space(kind.from_pyscf(average, root=1), 4, 4)
    found = energy(field, result.mo_coeff(average), result.ci, 4, (3, 1))
    assert found == pytest.approx(average.e_states[1], abs=1e-9)


@KINDS
@pytest.mark.parametrize(("nelecas", "spin", "nelec"), [(4, 2, (3, 1)), ((3, 1), -2, (1, 3))])
def test_the_spin_of_the_solver_overrules_the_active_electrons(
    molecule, kind, nelecas, spin, nelec
):
    field = molecule("chain").field
    solver = mcscf.CASCI(field, 4, nelecas)
    solver.fcisolver.spin = spin
    result = best_active_space(kind.from_pyscf(solver.run()), 4, 4)
    assert result.nelec == nelec
    found = energy(field, result.mo_coeff(solver), result.ci, 4, nelec)
    assert found == pytest.approx(solver.e_tot, abs=1e-9)


def test_each_spin_keeps_its_own_orbitals_after_uhf():
    field = scf.UHF(gto.M(atom=[("H", (0, 0, 1.5 * k)) for k in range(3)], spin=1, verbose=0)).run()
    with pytest.warns(UserWarning, match="only spin='unrestricted'"):
        state = WaveFunction.from_pyscf(fci.FCI(field).run())
    result = closest_determinant(
        state, spin="unrestricted", start="identity", max_iterations=0, starts=1
    )
    assert field.energy_tot(field.make_rdm1(result.mo_coeff(field))) == pytest.approx(field.e_tot)
    with pytest.raises(ValueError, match="differs between the spins"):
        closest_determinant(state).mo_coeff(field)


def test_other_objects_are_told_what_to_do(molecule):
    field = molecule("chain").field
    for given, message in [
        (mcscf.CASCI(field, 2, 2), "run it first"),
        (fci.SCI(field.mol), "the vector that its kernel returned"),
        (ci.CISD(field), "from_cisd"),
        (field, "got only a RHF"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            WaveFunction.from_pyscf(given)
    with pytest.raises(TypeError, match=r"from_pyscf\(solver\)"):
        best_orbitals(mcscf.CASCI(field, 2, 2), 2)
