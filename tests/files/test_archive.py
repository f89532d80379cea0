import dataclasses
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import stiefel_anti as sa
from stiefel_anti.fermions import WaveFunction, best_orbitals, closest_determinant
from stiefel_anti.solvers import HOPM
from tests import reference

DATA = Path(__file__).parent.parent / "data"
TENSOR = sa.gallery.gaussian_tensor(7, 3, dtype=complex)
STATE = WaveFunction(np.random.default_rng(0).standard_normal((10, 5)), 5, (3, 1))
RESULTS = {
    "auto": lambda: sa.approximate(TENSOR, 5, starts=3),
    "hooi": lambda: sa.approximate(TENSOR, 5, solver="hooi", max_iterations=2),
    "rank one": lambda: HOPM().run(sa.RankOneCost(TENSOR).problem()),
    "open shell": lambda: closest_determinant(STATE, starts=2),
    "unrestricted": lambda: best_orbitals(STATE, (4, 2), spin="unrestricted", starts=2),
    "general": lambda: best_orbitals(STATE, 6, spin="general", starts=2),
}
UNSAVED = "source_cost", "core_maker", "cost_resolution"


def contents(thing):
    if dataclasses.is_dataclass(thing):
        names = [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
        return {name: contents(getattr(thing, name)) for name in names if name not in UNSAVED}
    if isinstance(thing, WaveFunction):
        return thing.matrix, thing.norb, thing.nelec
    return (thing.values, thing.shape) if isinstance(thing, sa.AntisymmetricTensor) else thing


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_loads_back_whole_and_saves_again(tmp_path, name):
    result = loaded = RESULTS[name]()
    for _ in range(2):
        sa.save(tmp_path / "r.npz", loaded)
        loaded = sa.load(tmp_path / "r.npz")
    assert type(loaded) is type(result)
    assert_equal(contents(loaded), contents(result))
    assert_equal(contents(loaded.reconstruct()), contents(result.reconstruct()))
    assert str(loaded) == str(result)
    sa.save(tmp_path / "r.mat", loaded)
    assert scipy.io.loadmat(tmp_path / "r.mat")["error"].item() == result.error


def test_the_matlab_export_rebuilds_the_approximation(tmp_path):
    result = RESULTS["auto"]()
    sa.save(tmp_path / "r.mat", result)
    exported = scipy.io.loadmat(tmp_path / "r.mat")
    rebuilt = reference.multiply(exported["core"], exported["factor"])
    assert_allclose(rebuilt, result.reconstruct().to_dense(), atol=1e-14)


@pytest.mark.parametrize("suffix", [".npz", ".NPZ", ".npy", ".mat", ".tns", ".csv", ".txt", ".dat"])
@pytest.mark.parametrize("tensor", [TENSOR, reference.W, 0 * reference.W])
def test_tensors_round_trip_in_every_format(tmp_path, tensor, suffix):
    sa.save(tmp_path / f"t{suffix}", tensor)
    assert [path.name for path in tmp_path.iterdir()] == [f"t{suffix}"]
    assert_equal(contents(sa.load(tmp_path / f"t{suffix}")), contents(tensor))


def test_a_wave_function_round_trips(tmp_path):
    sa.save(tmp_path / "psi.npz", STATE)
    assert_equal(contents(sa.load(tmp_path / "psi.npz")), contents(STATE))


def test_files_of_version_1_still_open():
    """These files are never regenerated."""
    assert_array_equal(sa.load(DATA / "v1_tensor.npz").values, reference.W.values)
    result = sa.load(DATA / "v1_result.npz")
    assert (result.solver, result.converged, result.is_local_optimum) == ("auto", True, True)
    assert result.overlap**2 == pytest.approx(4 / 9)
    assert (reference.W - result.reconstruct()).norm() == pytest.approx(result.history.error[-1])
    state, orbitals = (sa.load(DATA / f"v1_{name}.npz") for name in ("wave_function", "orbitals"))
    assert_array_equal(state.matrix, np.arange(1.0, 10).reshape(3, 3))
    assert (state.nelec, orbitals.spin, orbitals.rank) == ((2, 1), "unrestricted", (2, 1))
    assert abs(state.rotate(orbitals.orbitals).matrix[0, 0]) == pytest.approx(
        orbitals.overlap * state.norm()
    )


def test_a_later_version_is_refused(tmp_path):
    np.savez(tmp_path / "t.npz", stiefel_anti_format=4)
    with pytest.raises(ValueError, match=r"version 4.*upgrade"):
        sa.load(tmp_path / "t.npz")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **_):
        file.write(b"half")
        raise OSError("no space left")

    path = tmp_path / "t.npz"
    sa.save(path, reference.W)
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        sa.save(path, TENSOR)
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(sa.load(path).values, reference.W.values)
