import numpy as np
import pymanopt
import pytest

import stiefel_anti as sa
from stiefel_anti._energy import expansion
from stiefel_anti._energy.ansatz import checked_ansatz
from stiefel_anti._energy.cost import Stage
from stiefel_anti._energy.hamiltonian import terms_of
from stiefel_anti._energy.starts import first_guess
from tests import reference
from tests.energy import exact


def hamiltonian_of(kind):
    rng = np.random.default_rng(0)
    if kind == "grid":
        return sa.gallery.harmonic_model(3, 2, wall=2)
    if kind == "integrals":
        return sa.Hamiltonian.from_integrals(exact.random_pair(rng, 6)[0], rng.random(231) / 5, -7)
    return sa.Hamiltonian(*exact.random_pair(rng, 6, kind))


@pytest.mark.parametrize("kind", [float, complex, "grid", "integrals"])
@pytest.mark.parametrize(
    "form",
    [
        {"particles": 3, "rank": 5},
        {"particles": (2, 1), "rank": 3, "states": 2},
        {"particles": (3, 3), "rank": 3, "nelecas": 2, "total_spin": 0},
    ],
    ids=["spinless", "states", "filled"],
)
def test_the_derivatives_are_exact(kind, form):
    ansatz = checked_ansatz(terms_of(hamiltonian_of(kind)), **form)
    sa.testing.check_cost(Stage(first_guess(ansatz)))


@pytest.mark.parametrize(("dtype", "unit"), [(float, 1e-19), (float, 1e12), (complex, 1)])
def test_steps_in_single_precision_leave_the_energy_exact(monkeypatch, rng, dtype, unit):
    h, w = exact.random_pair(rng, 6, dtype)
    hamiltonian = sa.Hamiltonian(unit * h, unit * w)
    start = sa.ground_state(hamiltonian, (2, 2), 4, starts=1, tol=1e-10)
    cost = sa.EnergyCost(hamiltonian, (2, 2), 4)
    point = [np.linalg.qr(x + 0.01 * rng.standard_normal(x.shape))[0] for x in start.point]
    step = cost.evaluate(point, 2).step(1.0).vector
    monkeypatch.setattr(expansion, "_MUCH_WORK", 0)
    model = cost.evaluate(point, 2)
    assert 1e-12 < np.linalg.norm(model.step(1.0).vector - step) / np.linalg.norm(step) < 1e-4
    assert np.array_equal(model.product(step), cost.evaluate(point, 2).product(step))
    result = sa.solvers.Newton().run(cost.problem(), initial_point=point)
    assert result.converged
    assert result.energy == pytest.approx(start.energy, rel=1e-13, abs=0)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("particles", [(3, 0), (2, 2), (1, 0)])
def test_the_value_is_the_rayleigh_quotient(rng, dtype, particles):
    h, w = exact.random_pair(rng, 6, dtype)
    basis, factor = exact.determinants(4, particles), reference.orthonormal(rng, 6, 4, dtype)
    core = reference.orthonormal(rng, len(basis), 1, dtype)
    state = reference.multiply(np.tensordot(core[:, 0], basis, 1), factor)
    value = sa.EnergyCost(sa.Hamiltonian(h, w), particles, 4).value([factor, core])
    assert value == pytest.approx(np.vdot(state, exact.applied(h, w, state)).real, abs=1e-13)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", ["TrustRegions", "ConjugateGradient"])
def test_pymanopts_own_optimizers_find_the_energy(dtype, name):
    hamiltonian = hamiltonian_of(dtype)
    cost, optimizer = sa.EnergyCost(hamiltonian, 2, 2), getattr(pymanopt.optimizers, name)
    found = optimizer(verbosity=0).run(cost.problem(), initial_point=cost.start())
    assert found.cost == pytest.approx(sa.ground_state(hamiltonian, 2, 2).energy, abs=1e-9)


def test_it_runs_in_compare_and_approximate():
    cost = sa.EnergyCost(sa.gallery.cosine_model(50, length=1), 3, 5)
    sa.testing.check_cost(sa.EnergyCost(sa.gallery.hubbard(5), (2, 1), 3))
    table = sa.compare(cost, solvers=["newton", "truncated-iteration"])
    assert [row["cost"] for row in table] == pytest.approx([-44.8690193518] * 2, abs=1e-9)
    assert all(row["reached_best"] for row in table)
    for start in ("one-body", sa.ground_state(sa.gallery.cosine_model(50, length=1), 3, 5).factor):
        result = sa.approximate(cost, start=start, starts=2)
        assert (result.energy, result.converged) == (pytest.approx(-44.8690193518, abs=1e-9), True)


@pytest.mark.parametrize(
    ("rounding", "rank", "energy"),
    [("hosvd", 7, -44.8690327322), ("jacobi", 5, -44.8690193518), ("hopm", 3, -44.8561589742)],
)
def test_the_truncated_iteration_descends_to_the_reference(rounding, rank, energy):
    cost = sa.EnergyCost(sa.gallery.cosine_model(50, length=1), 3, rank)
    result = sa.solvers.TruncatedIteration(rounding).run(cost.problem(), initial_point="one-body")
    assert (result.energy, result.converged) == (pytest.approx(energy, abs=1e-9), True)
    assert np.diff(result.history.cost).max() < 1e-11


def test_the_truncated_iteration_takes_spins_and_refuses_the_rest():
    result = sa.ground_state(sa.gallery.atom(2), (1, 1), 4, solver="truncated-iteration")
    assert result.energy == pytest.approx(-2.2382140890, abs=1e-9)
    with pytest.raises(TypeError, match="EnergyCost of one state"):
        sa.approximate(reference.W, 3, solver="truncated-iteration")
    with pytest.raises(TypeError, match="EnergyCost of one state"):
        sa.ground_state(sa.gallery.hubbard(4), 2, 3, states=2, solver="truncated-iteration")
