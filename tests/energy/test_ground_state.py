import contextlib
import io
import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from threadpoolctl import threadpool_limits

import stiefel_anti as sa
from stiefel_anti import gallery
from tests import reference
from tests.energy import exact

HELIUM = gallery.atom(2)


@pytest.mark.parametrize(
    ("n", "order", "length", "rank", "energy", "whole"),
    [
        (50, 3, 2 * math.pi, 3, -204.2399896525, -204.2767807385),
        (50, 3, 2 * math.pi, 5, -204.2523406049, -204.2767807385),
        (50, 3, 2 * math.pi, 11, -204.2767797452, -204.2767807385),
        (200, 3, 1, 7, -44.3480051004, -44.3480051595),
        (50, 4, 1, 6, 37.7321904455, 37.7314945926),
        (40, 5, 1, 9, 135.9598789614, 135.9598789454),
    ],
)
def test_the_papers_operator(n, order, length, rank, energy, whole):
    result = sa.ground_state(gallery.cosine_model(n, length=length), order, rank)
    assert result.energy == pytest.approx(energy, abs=1e-9)
    assert (result.converged, result.rank) == (True, rank)
    assert result.error_estimate == pytest.approx(energy - whole, rel=0.5)


@pytest.mark.parametrize(
    ("charge", "rank", "energy"),
    # Exactly symmetric orbitals end at -9.8150619 for boron and -13.3182433 for carbon.
    [(2, 8, -2.2382575865), (3, 6, -4.2104670593), (5, 6, -9.8153975777), (6, 6, -13.3201551476)],
)
def test_atoms_get_past_the_symmetric_traps(charge, rank, energy):
    result = sa.ground_state(gallery.atom(charge), ((charge + 1) // 2, charge // 2), rank)
    assert result.energy == pytest.approx(energy, abs=1e-9)
    assert result.spin_square == pytest.approx(0.75 * (charge % 2), abs=1e-8)
    assert result.is_local_optimum


@pytest.mark.parametrize(
    ("particles", "dimensions", "coupling", "free", "accuracy"),
    [
        (4, 1, 0.1, 8, 1e-9),
        ((2, 2), 1, 0.1, 4, 1e-6),
        (3, 1, 2.0, 4.5, 1e-3),
        (3, 1, -0.1, 4.5, 1e-7),
        ((1, 1), 2, 0.1, 2, 1e-5),
    ],
)
def test_an_accuracy_is_reached_and_its_estimate_is_true(
    particles, dimensions, coupling, free, accuracy
):
    n, wall = (48, 8) if dimensions == 1 else (17, 5)
    hamiltonian = gallery.harmonic_model(n, dimensions, coupling=coupling, wall=wall)
    result = sa.ground_state(hamiltonian, particles, accuracy=accuracy)
    error = result.energy - exact.harmonic(free, np.sum(particles), dimensions, coupling)
    assert result.status is sa.Status.CONVERGED
    assert error / 3 < result.error_estimate <= min(accuracy, 3 * error)
    energies = [row["energy"] for row in result.by_rank]
    assert energies == sorted(energies, reverse=True)
    assert result.by_rank[-2]["error_estimate"] > accuracy


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("particles", [(3, 0), (2, 1), (1, 2), (1, 0)])
def test_the_lowest_few_are_those_of_the_whole_matrix(rng, dtype, particles):
    h, w = exact.random_pair(rng, 7, dtype)
    hamiltonian, whole = sa.Hamiltonian(h, w), exact.matrix(h, w, particles)
    levels = np.linalg.eigvalsh(whole)[:3]
    assert_allclose(
        sa.ground_state(hamiltonian, particles, 7, states=3).energies, levels, atol=1e-10
    )
    result = sa.ground_state(hamiltonian, particles, 5, states=3)
    states = np.array([core.transform(result.factor).matrix.ravel() for core in result.cores])
    assert_allclose(states.conj() @ states.T, np.eye(3), atol=1e-12)
    assert_allclose(states.conj() @ whole @ states.T, np.diag(result.energies), atol=1e-11)
    errors = result.energies - levels
    assert (errors / 10 - 1e-12 < result.error_estimates).all()
    assert (result.error_estimates < 10 * errors + 1e-12).all()
    lowest = result.core.transform(result.factor)
    assert_allclose(result.density, lowest.density_matrix().diagonal().real, atol=1e-12)
    assert result.spin_square == pytest.approx(lowest.spin_square())


def test_degenerate_states_are_all_found():
    result = sa.ground_state(gallery.harmonic_model(15, 2, wall=4.7), 2, accuracy=1e-4, states=2)
    assert_allclose(result.energies, exact.harmonic(3, 2, 2), atol=1e-4)


def test_the_result_describes_its_state():
    hamiltonian = gallery.harmonic_model(24, wall=5)
    result = sa.ground_state(hamiltonian, 3, 6)
    tensor = result.core.transform(result.factor)
    assert tensor.norm() == pytest.approx(1)
    image = (hamiltonian @ tensor).to_dense()
    assert result.energy == pytest.approx(np.vdot(tensor.to_dense(), image), abs=1e-12)
    assert_allclose(result.occupations, tensor.natural_orbitals()[0][:6], atol=1e-13)
    spacing = np.diff(result.axes[0]).mean()
    assert_allclose(
        result.density * spacing, 3 * np.sum(tensor.to_dense() ** 2, axis=(1, 2)), atol=1e-13
    )
    assert result.spin_square is None
    assert sa.approximate(result.core, 3).error == pytest.approx(sa.approximate(tensor, 3).error)
    assert max(map(len, str(result).splitlines())) <= 100


def test_the_energy_of_idea():
    import iDEA

    x = np.linspace(-6, 6, 40)
    system = iDEA.system.System(x, x**2 / 8, iDEA.interactions.softened_interaction(x), "uu")
    with contextlib.redirect_stdout(io.StringIO()):
        theirs = iDEA.methods.interacting.solve(system, k=0).energy
    h = iDEA.methods.non_interacting.kinetic_energy_operator(system) + np.diag(system.v_ext)
    result = sa.ground_state(sa.Hamiltonian(h, system.v_int), 2, accuracy=1e-9)
    assert result.energy == pytest.approx(theirs, abs=2e-9)


@pytest.mark.parametrize(("coupling", "rank"), [(0, 6), (0.1, 4)])
def test_orbitals_that_cannot_be_used_do_no_harm(coupling, rank):
    hamiltonian = gallery.harmonic_model(32, coupling=coupling, wall=7)
    result = sa.ground_state(hamiltonian, 3, rank)
    assert (result.converged, result.is_local_optimum) == (True, True)
    assert result.energy == pytest.approx(sa.ground_state(hamiltonian, 3, 3).energy, abs=1e-11)


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e6, 0), (1, 1e3)])
def test_units_and_constants_do_not_matter(rng, factor, shift):
    h, w = exact.random_pair(rng, 12)
    plain = sa.ground_state(sa.Hamiltonian(h, w), (1, 1), accuracy=1e-2)
    changed = sa.Hamiltonian(factor * h + shift * np.eye(12), factor * w + shift)
    result = sa.ground_state(changed, (1, 1), accuracy=factor * 1e-2)
    assert (result.rank, result.status, result.is_local_optimum) == (plain.rank, plain.status, True)
    assert (result.energy - 3 * shift) / factor == pytest.approx(plain.energy, abs=1e-10)
    assert result.error_estimate / factor == pytest.approx(plain.error_estimate, rel=1e-3)


def test_a_lattice_says_that_it_has_no_low_rank():
    whole = sa.ground_state(gallery.hubbard(8), (3, 3), accuracy=1e-6)
    assert (whole.status, whole.converged, whole.rank) == (sa.Status.FULL_RANK, True, 8)
    assert whole.energy == pytest.approx(-6.6721959971, abs=1e-9)
    capped = sa.ground_state(gallery.hubbard(8), (3, 3), 6, accuracy=1e-6)
    assert (capped.status, capped.converged, capped.rank) == (sa.Status.NO_LOW_RANK, False, 6)
    assert capped.error_estimate == pytest.approx(capped.energy - whole.energy, rel=0.5)
    assert sa.ground_state(gallery.hubbard(30), (15, 15), accuracy=1e-6).status is capped.status


def test_an_accuracy_below_rounding_is_not_claimed():
    result = sa.ground_state(gallery.harmonic_model(24, coupling=0.01), (1, 1), accuracy=1e-20)
    assert result.status is sa.Status.STALLED


def test_a_finer_grid_needs_no_more_work_and_no_square():
    coarse = sa.ground_state(gallery.atom(2, 127), (1, 1), 2, starts=1)
    tracemalloc.start()
    fine = sa.ground_state(gallery.atom(2, 8191), (1, 1), 2, starts=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fine.energy == pytest.approx(coarse.energy, abs=1e-9)
    assert fine.hessian_products <= 1.3 * coarse.hessian_products
    assert peak < 8191**2 / 2


def test_a_large_sparse_matrix_gives_the_energy_of_its_grid():
    x = np.linspace(-8, 8, 767)
    step = x[1] - x[0]
    h = scipy.sparse.diags_array([-0.5, 1, -0.5], offsets=[-1, 0, 1], shape=(767, 767)) / step**2
    sparse = sa.Hamiltonian(
        h + scipy.sparse.diags_array(x**2 / 2), scipy.sparse.eye_array(767) / step
    )
    grid = sa.Hamiltonian.on_grid(x, x**2 / 2, lambda d: (d == 0) / step, stencil=3)
    ours, other = (sa.ground_state(each, (1, 1), 3, starts=1) for each in (sparse, grid))
    assert (ours.energy, ours.converged) == (pytest.approx(other.energy, abs=1e-10), True)
    assert ours.hessian_products <= 2 * other.hessian_products


def test_like_spins_do_not_feel_an_infinite_contact():
    x = np.linspace(-4, 4, 12)
    bare = sa.Hamiltonian.on_grid(x, x**2, lambda d: 1 / d)
    finite = sa.Hamiltonian.on_grid(x, x**2, lambda d: 1 / np.where(d == 0, 9, d))
    assert sa.ground_state(bare, 2, 4).energy == pytest.approx(
        sa.ground_state(finite, 2, 4).energy, abs=1e-11
    )
    with pytest.raises(ValueError, match="unlike spin"):
        sa.ground_state(bare, (1, 1), 4)


def test_an_earlier_result_is_a_start():
    small, large = (sa.ground_state(HELIUM, (1, 1), rank) for rank in (2, 4))
    for start, end in [(small, large), (large, small), (large.factor, large)]:
        result = sa.ground_state(HELIUM, (1, 1), end.rank, start=start, starts=1)
        assert result.energy == pytest.approx(end.energy, abs=1e-10)
    assert result.start_is_local_optimum
    assert result.iterations <= 1


def test_a_seed_gives_the_same_answer_on_an_executor():
    alone = sa.ground_state(HELIUM, (1, 1), 3, starts=3, seed=4)
    with ThreadPoolExecutor(2) as executor:
        shared = sa.ground_state(HELIUM, (1, 1), 3, starts=3, seed=4, executor=executor)
    assert (alone.starts, alone.starts_agreed) == (shared.starts, shared.starts_agreed) == (3, 3)
    assert_array_equal(alone.factor, shared.factor)


def test_the_threads_do_not_change_the_product(rng):
    hamiltonian = sa.Hamiltonian.from_integrals(np.eye(11), rng.standard_normal(2211))
    state = sa.fermions.WaveFunction(rng.standard_normal((330, 165)), 11, (4, 3))
    with threadpool_limits(1):
        alone = hamiltonian @ state
    assert_array_equal((hamiltonian @ state).matrix, alone.matrix)


def test_a_search_can_be_ended_at_any_rank():
    def stop(now):
        return now.point[0].shape[1] > 1 and now.iteration == 1

    def interrupt(now):
        if stop(now):
            raise KeyboardInterrupt

    stopped = sa.ground_state(HELIUM, (1, 1), 12, callback=stop)
    with pytest.raises(sa.Interrupted) as caught:
        sa.ground_state(HELIUM, (1, 1), 12, callback=interrupt)
    assert (stopped.status, caught.value.result.status) == (
        sa.Status.STOPPED,
        sa.Status.INTERRUPTED,
    )
    assert 1 < stopped.rank == caught.value.result.rank < 12
    assert stopped.energy == caught.value.result.energy < -2.23
    assert sa.ground_state(HELIUM, (1, 1), 12, max_time=0).status is sa.Status.MAX_TIME
    assert sa.ground_state(HELIUM, (1, 1), 3, max_iterations=1).status is sa.Status.MAX_ITERATIONS


@pytest.mark.parametrize("particles", [3, (2, 1)])
def test_a_result_loads_back_whole(tmp_path, particles):
    result = sa.ground_state(gallery.harmonic_model(16, wall=5), particles, 6, states=2)
    sa.save(tmp_path / "r.npz", result)
    loaded = sa.load(tmp_path / "r.npz")
    assert_equal(loaded.to_arrays(), result.to_arrays())
    assert (str(loaded), loaded.by_rank) == (str(result), result.by_rank)
    assert_array_equal(loaded.axes, result.axes)
    assert [type(core) for core in loaded.cores] == [type(result.core)] * 2


def test_results_of_version_3_still_open():
    """These files are never regenerated."""
    data = Path(__file__).parent.parent / "data"
    result = sa.load(data / "v3_ground_state.npz")
    assert_allclose(result.energies, [exact.harmonic(2, 2), exact.harmonic(2, 2) + 1], atol=1e-5)
    state = sa.TuckerTensor(result.core, result.factor)
    image = gallery.harmonic_model(16, wall=5) @ state
    assert state.inner(image) == pytest.approx(result.energy, abs=1e-12)
    assert (sa.load(data / "v3_tucker_tensor.npz") - state).norm() < 1e-14
    rounded = sa.load(data / "v3_rounding.npz")
    assert (rounded.reconstruct() - state).norm() == pytest.approx(rounded.error)


def test_a_core_that_cannot_fit_is_refused_with_the_rank_that_would(monkeypatch):
    monkeypatch.setenv("STIEFEL_ANTI_MEMORY_LIMIT", "100MB")
    with pytest.raises(sa.TooLargeError, match="rank 12 would fit"):
        sa.ground_state(gallery.atom(8), (4, 4), 40)
    assert sa.EnergyCost(gallery.atom(8), (4, 4), 12).rank == 12
    with pytest.raises(sa.TooLargeError):
        sa.EnergyCost(gallery.atom(8), (4, 4), 13)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rank": 3}, TypeError, "pass particles"),
        ({"particles": 2}, TypeError, "a rank, an accuracy"),
        ({"particles": 7, "rank": 6}, ValueError, "hold at most 6"),
        ({"particles": 0, "rank": 3}, ValueError, "at least 1"),
        ({"particles": (0, 0), "rank": 3}, ValueError, "at least one particle"),
        ({"particles": (2, -1), "rank": 3}, ValueError, "at least 0"),
        ({"particles": (1, 1, 1), "rank": 3}, ValueError, "a pair"),
        ({"particles": 2.5, "rank": 3}, ValueError, "whole number"),
        ({"particles": 3, "rank": 2}, ValueError, "from 3.* to 6"),
        ({"particles": 3, "rank": 3, "states": 2}, ValueError, "holds only 1"),
        ({"particles": 3, "accuracy": 0}, ValueError, "above 0"),
        ({"particles": 3, "rank": 3, "total_spin": 1.5}, ValueError, "without spin"),
        ({"particles": (2, 2), "rank": 3, "total_spin": 1}, ValueError, "2 more electrons"),
        ({"particles": (2, 2), "ncas": 2}, TypeError, "together"),
        ({"particles": (2, 2), "ncas": 2, "nelecas": 3}, ValueError, "whole pairs"),
        ({"particles": 2, "rank": 3, "start": np.eye(5)}, ValueError, "pass 6 rows"),
    ],
)
def test_impossible_requests_are_named(options, error, message):
    with pytest.raises(error, match=message):
        sa.ground_state(gallery.hubbard(6), **options)


def test_only_a_hamiltonian_has_a_ground_state():
    with pytest.raises(TypeError, match="expected a Hamiltonian"):
        sa.ground_state(reference.W, 3, 3)
