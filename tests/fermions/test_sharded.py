import asyncio
import os
import signal
import time
import warnings

import numpy as np
import pytest
from distributed import Client, LocalCluster

import stiefel_anti as sa
from stiefel_anti._files.list_source import ListSource
from stiefel_anti.fermions import SparseWaveFunction, closest_determinant
from stiefel_anti.fermions._orbitals.active_space import ActiveSpaceCost
from stiefel_anti.fermions._shards import cluster as cluster_module
from tests.fermions.conftest import WITHOUT_JAX

LOCAL = {"processes": False, "host": "tcp://127.0.0.1", "dashboard_address": None}
LOCAL |= {"threads_per_worker": 1, "silence_logs": 50}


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
    # These come first, so that the workers find the kernels compiled.
    expected, slopes = closest_determinant(local), derivatives(local)
    spin_square = local.spin_square()
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["preload"] = [WITHOUT_JAX]
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        state = sa.load_sharded(path, client)
        assert [len(keys) > 0 for keys in client.has_what().values()] == [True, True]
        assert (state.ndet, state.norm()) == (local.ndet, pytest.approx(3))
        assert state.spin_square() == pytest.approx(spin_square, abs=1e-12)
        np.testing.assert_allclose(state.density_matrix(), local.density_matrix(), atol=1e-14)
        before = derivatives(state)
        np.testing.assert_allclose(before, slopes, atol=1e-13)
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


@pytest.fixture
def passes(monkeypatch):
    """One item for each pass through a file, by workers within this process."""
    found, blocks = [], ListSource.blocks
    monkeypatch.setattr(ListSource, "blocks", lambda source: found.append(1) or blocks(source))
    return found


def test_healthy_workers_keep_their_shards_even_if_dask_spills_all_it_can(path, passes):
    with Client(n_workers=3, memory_limit="100GB", **LOCAL) as client:
        state = sa.load_sharded(path, client)
        state.density_matrix()
        assert len(passes) == 3 * 3  # for the shards, the spin and the density matrix

        def spill(dask_worker):
            while dask_worker.data.fast:
                dask_worker.data.evict()

        closest_determinant(state, starts=2, callback=lambda _: client.run(spill) and None)
        state.astype(complex).density_matrix()
        assert len(passes) == 3 * 3
        singlet = path.with_name("truncated.txt")
        singlet.write_text("0.69 2ab0\n0.69 2ba0\n0.08 abba\n0.08 baab\n")
        with warnings.catch_warnings(action="error", category=UserWarning):
            assert sa.load_sharded(singlet, client).spin_square() < 0.05
        with pytest.raises(TypeError, match="leave out the executor"):
            closest_determinant(state, starts=3, executor=client.get_executor())
    with pytest.raises(ConnectionError, match="client is closed"):
        state.to_dense()


def test_a_cluster_without_workers_or_memory_says_so(path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_PATIENCE", 0.2)
    monkeypatch.setattr(cluster_module, "_LOOK", 0.1)
    with Client(n_workers=1, **LOCAL) as client:
        state = sa.load_sharded(path, client)
        client.cluster.scale(0)
        client.sync(client.cluster._correct_state)
        with pytest.raises(ConnectionError, match="no worker"):
            state.to_dense()
        client.cluster.scale(1)
        client.wait_for_workers(1)
        assert state.to_dense().norm() == pytest.approx(3)
    for limit, message in [("1kB", "would need at least"), ("1MB", "has paused the worker")]:
        with Client(n_workers=1, memory_limit=limit, **LOCAL) as client:
            while client.scheduler_info()["workers"].popitem()[1]["status"] != "paused":
                time.sleep(0.02)
            with pytest.raises(MemoryError, match=message):
                sa.load_sharded(path, client)


def test_an_asynchronous_client_is_refused(path):
    async def load():
        async with Client(n_workers=0, asynchronous=True, **LOCAL) as client:
            sa.load_sharded(path, client)

    with pytest.raises(TypeError, match="must not be asynchronous"):
        asyncio.run(load())


def test_a_client_is_needed(path):
    with pytest.raises(TypeError, match=r"must be a distributed\.Client"):
        sa.load_sharded(path, "127.0.0.1:8786")
