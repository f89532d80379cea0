import numpy as np
import pymanopt
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from pyscf import ao2mo, fci

import stiefel_anti as sa
from stiefel_anti.fermions import OrbitalCost, WaveFunction, best_orbitals, closest_determinant
from tests import reference
from tests.taylor import assert_second_order

SPINS = pytest.mark.parametrize("spin", ["restricted", "unrestricted"])
KINDS = pytest.mark.parametrize("dtype", [float, complex])
SHAPES = pytest.mark.parametrize(
    ("nelec", "rank"),
    [
        ((2, 2), 2),
        ((3, 2), 4),
        ((3, 1), (3, 1)),
        ((2, 3), (3, 5)),
        ((1, 1), 2),
        ((3, 0), 4),
        ((3, 0), (3, 0)),
        ((0, 2), (0, 2)),
        ((6, 2), (6, 2)),
    ],
)


@SPINS
@KINDS
@SHAPES
def test_the_cost_is_that_of_the_tensor_and_has_the_right_derivatives(
    random_state, rng, spin, dtype, nelec, rank
):
    state = random_state(6, nelec, dtype)
    cost = OrbitalCost(state, rank, spin)
    point = cost.start("random")
    alpha, beta = point if spin == "unrestricted" else (point, point)
    factor = scipy.linalg.block_diag(alpha[:, : cost.ranks[0]], beta[:, : cost.ranks[1]])
    tucker = sa.TuckerCost(state.to_tensor(), factor.shape[1])
    assert cost.value(point) == pytest.approx(tucker.value(factor), abs=1e-13)
    assert_second_order(cost.problem(), point, rng)


@SPINS
@KINDS
@SHAPES
def test_a_result_is_consistent(random_state, spin, dtype, nelec, rank):
    state = random_state(6, nelec, dtype)
    result = best_orbitals(state, rank, spin=spin, starts=4)
    assert result.converged
    assert result.is_local_optimum
    assert result.error_lower_bound <= result.error
    assert result.natural_overlap <= result.overlap + 1e-13
    assert np.linalg.norm(result.reconstruct().matrix - state.matrix) == pytest.approx(result.error)
    rows, columns = result.ci.shape
    kept = state.rotate(result.orbitals).matrix[:rows, :columns]
    assert np.vdot(result.ci, kept) == pytest.approx(result.overlap)
    assert result.infidelity == pytest.approx(1 - result.overlap**2)
    assert f"{result.overlap:.10g}" in str(result)


@SPINS
@KINDS
@pytest.mark.parametrize("rank", [4, (3, 1)])
def test_pymanopt_optimizers_reach_newtons_optimum(random_state, spin, dtype, rank):
    state = random_state(5, (3, 1), dtype)
    best = best_orbitals(state, rank, spin=spin)
    problem = OrbitalCost(state, rank, spin).problem()
    near = problem.source.start("random")
    near = problem.manifold.retraction(
        best.point, 0.02 * problem.manifold.projection(best.point, near)
    )
    for optimizer in (pymanopt.optimizers.TrustRegions, pymanopt.optimizers.ConjugateGradient):
        found = optimizer(verbosity=0).run(problem, initial_point=near)
        assert found.cost == pytest.approx(best.infidelity, abs=1e-9)
    ours = best_orbitals(state, rank, spin=spin, solver="trust-regions", start=near)
    assert ours.converged
    assert ours.overlap == pytest.approx(best.overlap, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "energy", "rank", "first", "natural", "best"),
    [
        ("water", -75.0126471190, 5, 0.9735321, 0.9738432, 0.9738433487),
        ("water", -75.0126471190, 6, 0.9817034, 0.9819067, 0.9853146324),
        ("chain", -2.8471921340, 4, 0.4251123, 0.4248905, 0.4549649111),
    ],
)
def test_molecules(molecule, name, energy, rank, first, natural, best):
    system = molecule(name)
    assert system.energy == pytest.approx(energy, abs=1e-9)
    own = system.state.rotate(np.eye(system.state.norb, rank))
    assert own.norm() ** 2 == pytest.approx(first, abs=1e-7)
    result = best_orbitals(system.state, rank)
    assert result.natural_overlap**2 == pytest.approx(natural, abs=1e-7)
    assert result.overlap**2 == pytest.approx(best, abs=1e-9)


def test_stretched_hydrogen_gives_aotos_overlap(molecule):
    state = molecule("hydrogen").state
    assert abs(state.matrix[0, 0]) == pytest.approx(0.78181588, abs=1e-7)
    for spin in ("restricted", "unrestricted", "general"):
        result = closest_determinant(state, spin=spin)
        assert result.overlap == pytest.approx(0.79089783, abs=1e-7)
        assert result.is_proved_best


def energy(system, state, alpha, beta):
    hcore, norb = system.field.get_hcore(), state.norb
    one = [orbitals.T @ hcore @ orbitals for orbitals in (alpha, beta)]
    pairs = (alpha, alpha), (alpha, beta), (beta, beta)
    two = [ao2mo.general(system.molecule, (p, p, q, q)) for p, q in pairs]
    return fci.direct_uhf.energy(one, two, state.to_pyscf(), norb, state.nelec) / state.norm() ** 2


@SPINS
@pytest.mark.parametrize(("name", "rank"), [("chain", 4), ("triplet", 5), ("triplet", (4, 2))])
def test_pyscf_gives_the_truncated_vector_the_energy_of_the_projection(molecule, spin, name, rank):
    system = molecule(name)
    result, mo_coeff = best_orbitals(system.state, rank, spin=spin), system.field.mo_coeff
    pair = result.orbitals if spin == "unrestricted" else [result.orbitals] * 2
    active = [(mo_coeff @ orbitals)[:, : result.state.norb] for orbitals in pair]
    projected = energy(system, result.reconstruct(), mo_coeff, mo_coeff)
    assert energy(system, result.state, *active) == pytest.approx(projected, abs=1e-10)
    assert projected > system.energy - system.molecule.energy_nuc()


@pytest.mark.parametrize("name", ["chain", "triplet"])
def test_more_freedom_never_does_worse(molecule, name):
    state = molecule(name).state
    results = [
        closest_determinant(state, spin=s) for s in ("restricted", "unrestricted", "general")
    ]
    for result in results[:2]:  # a determinant's natural orbitals are full or empty
        occupations = result.reconstruct().natural_orbitals("alpha")[0]
        assert_allclose(occupations, np.arange(6) < state.nelec[0], atol=1e-12)
    assert all(np.diff([result.overlap for result in results]) > -1e-12)
    general = results[-1]
    difference = general.reconstruct() - state.to_tensor()
    assert difference.norm() == pytest.approx(general.error)
    assert_allclose(general.orbitals.T @ general.orbitals, np.eye(12), atol=1e-13)


@pytest.mark.parametrize("spin", ["restricted", "unrestricted", "general"])
def test_equal_occupations_in_a_random_basis(rng, spin):
    terms = {(orbitals, orbitals): 1 for orbitals in [(0, 1, 2), (3, 4, 5)]}
    state = WaveFunction.from_determinants(terms, 6).rotate(reference.orthonormal(rng, 6, 6))
    assert closest_determinant(state, spin=spin).overlap ** 2 == pytest.approx(0.5, abs=1e-12)


def test_unrestricted_orbitals_start_from_the_restricted_optimum(molecule):
    state, firsts = molecule("chain").state, []

    def note(iterate):
        firsts.extend([iterate.error] * (iterate.iteration == 0))

    best_orbitals(state, 4, spin="unrestricted", starts=2, callback=note)
    assert firsts[1] == pytest.approx(best_orbitals(state, 4, starts=2).error, abs=1e-12)


def test_tiny_infidelities_keep_their_digits():
    result = closest_determinant(WaveFunction(np.diag([1, 1e-9, 0]), 3, 2))
    assert [result.infidelity, result.natural_infidelity] == pytest.approx([1e-18] * 2, abs=1e-24)


def test_a_core_that_vanishes_for_every_restricted_determinant_is_reported():
    triplet = WaveFunction([[0, 1], [-1, 0]], 2, (1, 1))
    assert closest_determinant(triplet).status == "zero-core"
    assert closest_determinant(triplet, spin="unrestricted").overlap ** 2 == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rank": 2}, "cannot keep 2 orbitals.*from 3 to 5"),
        ({"rank": 6}, "cannot keep 6"),
        ({"rank": 3, "spin": "general"}, "3 spin orbitals.*from 4 to 10"),
        ({"rank": 3, "spin": "rhf"}, "'rhf'.*restricted, unrestricted, general"),
        ({"rank": 3, "solver": "jacobi"}, "jacobi does not work on OrbitalCost"),
        ({"rank": 3, "start": np.ones((5, 2))}, r"shape \(5, 2\)"),
    ],
)
def test_bad_requests_are_named(random_state, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        best_orbitals(random_state(5, (3, 1)), **arguments)
