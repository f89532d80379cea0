import os
import pickle
import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster

import stiefel_anti as sa
from stiefel_anti.fermions import SparseWaveFunction, closest_determinant
from stiefel_anti.fermions._orbitals.active_space import ActiveSpaceCost
from stiefel_anti.fermions._shards.worker import Shards
from tests.fermions.lists import open_list


@pytest.fixture
def path(molecule, rng, tmp_path):
    """Shuffled rows, in which every determinant is repeated."""
    alpha, beta, values = SparseWaveFunction.from_dense(molecule("water").state).to_bitstrings()
    order, share = rng.permutation(2 * len(values)), rng.random(len(values))
    alpha, beta = np.vstack([alpha, alpha])[order], np.vstack([beta, beta])[order]
    values = 3 * np.concatenate([share * values, (1 - share) * values])[order]
    np.savez(tmp_path / "list.npz", alpha=alpha, beta=beta, coefficients=values, norb=7)
    return tmp_path / "list.npz"


def derivatives(state):
    cost = ActiveSpaceCost(state, 4, 6)
    point = cost.start("random")
    gradient = cost.gradient(point)
    return np.array([gradient, cost.hessian_product(point, gradient)])


def test_a_cluster_that_loses_a_worker_gives_the_answer_of_one_process(path):
    local = sa.load(path)
    expected = closest_determinant(local)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        state = sa.load_sharded(path, client)
        assert [len(keys) > 0 for keys in client.has_what().values()] == [True, True]
        assert (state.ndet, state.norm()) == (local.ndet, pytest.approx(3))
        assert state.spin_square() == pytest.approx(local.spin_square(), abs=1e-12)
        np.testing.assert_allclose(state.density_matrix(), local.density_matrix(), atol=1e-14)
        before = derivatives(state)
        np.testing.assert_allclose(before, derivatives(local), atol=1e-13)
        address, victim = min(client.run(os.getpid).items())

        def lose_a_worker(iterate):
            if iterate.iteration == 1:
                os.kill(victim, signal.SIGKILL)

        result = closest_determinant(state, callback=lose_a_worker)
        assert address not in client.nthreads()
        assert result.is_proved_best
        assert result.overlap == pytest.approx(expected.overlap, abs=1e-12)
        assert result.error == pytest.approx(expected.error, abs=1e-12)
        np.testing.assert_allclose(result.factor, expected.factor, atol=1e-8)
        np.testing.assert_array_equal(derivatives(state), before)
        np.testing.assert_allclose(state.to_dense().matrix, local.to_dense().matrix, atol=1e-15)
        with pytest.warns(UserWarning, match="probably misread"):
            sa.load_sharded(path, client, shards=40, signs="interleaved")
        with pytest.raises(TypeError, match="stays in its own file"):
            sa.save(path.with_name("copy.npz"), state)


def test_determinants_never_travel(path):
    shards = Shards(open_list(path), range(4), 4)
    unread = len(pickle.dumps(shards))
    sizes = shards.sizes()
    assert len(pickle.dumps(shards)) == unread
    assert pickle.loads(pickle.dumps(shards)).sizes() == sizes


def test_a_client_is_needed(path):
    with pytest.raises(TypeError, match=r"must be a distributed\.Client"):
        sa.load_sharded(path, "127.0.0.1:8786")
