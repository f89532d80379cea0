import io
import pickle

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import stiefel_anti as sa
from tests import reference
from tests.files.writers import write_version_7_3

# Reversing the axes flips the sign at orders 2 and 3, and not at order 4.
TENSORS = pytest.mark.parametrize(
    "tensor",
    [
        sa.gallery.gaussian_tensor(5, order, dtype=dtype)
        for order, dtype in [(2, float), (3, float), (3, complex), (4, float)]
    ],
)


def write_npz(path, variables):
    with open(path, "wb") as file:
        np.savez_compressed(file, **variables)


WRITERS = pytest.mark.parametrize(
    ("name", "write"),
    [("t.NPZ", write_npz), ("t.mat", scipy.io.savemat), ("T.MAT", write_version_7_3)],
)


@TENSORS
@WRITERS
def test_the_only_candidate_is_taken_and_several_are_listed(tmp_path, tensor, name, write):
    path, array = tmp_path / name, reference.dense(tensor)
    write(path, {"grid": np.arange(5.0), "n": 5.0, "A": array})
    assert_array_equal(sa.load(path).values, tensor.values)
    write(path, {"A": array, "B": -array})
    with pytest.raises(ValueError, match=r"A \(5, 5.*B \(5, 5.*--variable"):
        sa.load(path)
    assert_array_equal(sa.load(path, variable="B").values, -tensor.values)
    with pytest.raises(ValueError, match="no variable 'C'; the file has A"):
        sa.load(path, variable="C")


@TENSORS
def test_tensor_toolbox_objects(tmp_path, tensor):
    fields = {"data": reference.dense(tensor), "size": np.array(tensor.shape, dtype=float)}
    record = np.empty((1, 1), dtype=[(name, object) for name in fields])
    record[0, 0] = tuple(fields.values())
    scipy.io.savemat(tmp_path / "5.mat", {"X": scipy.io.matlab.MatlabObject(record, "tensor")})
    write_version_7_3(tmp_path / "7.mat", {"X": fields})
    for name in ("5.mat", "7.mat"):
        assert_array_equal(sa.load(tmp_path / name).values, tensor.values)


def test_npy_in_any_layout_and_to_antisymmetrize(tmp_path, rng):
    path, general = tmp_path / "t.npy", rng.standard_normal((4, 4, 4))
    np.save(path, np.asfortranarray(reference.dense(reference.W).astype(">i2")))
    assert_array_equal(sa.load(path).values, reference.W.values)
    np.save(path, general)
    with pytest.raises(ValueError, match=r"t\.npy: the tensor is not antisymmetric"):
        sa.load(path)
    assert_array_equal(sa.load(path, antisymmetrize=True).values, sa.antisymmetrize(general).values)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.npy", lambda path, variables: np.save(path, variables["A"])),
        ("t.npz", write_npz),
        ("t.mat", scipy.io.savemat),
        ("t.mat", write_version_7_3),
    ],
)
def test_a_file_cut_anywhere_is_refused(tmp_path, name, write):
    path = tmp_path / name
    write(path, {"A": reference.dense(reference.G2)})
    whole = path.read_bytes()
    for length in [0, 3, 9, 60, 128, 140, len(whole) // 2, len(whole) - 9]:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"empty|truncated"):
            sa.load(path)


def test_a_huge_header_is_refused_before_allocating(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**5,) * 3}
    np.lib.format.write_array_header_1_0(header, fields)
    (tmp_path / "t.npy").write_bytes(header.getvalue())
    write_version_7_3(tmp_path / "t.mat", {})
    with h5py.File(tmp_path / "t.mat", "r+") as file:
        file.create_dataset("A", shape=(10**5,) * 3, dtype=float, chunks=(8, 8, 8))
    for name in ("t.npy", "t.mat"):
        with pytest.raises(sa.TooLargeError, match="8 PB"):
            sa.load(tmp_path / name)


def test_files_that_would_pass_for_another_tensor_are_refused(tmp_path):
    sa.save(tmp_path / "result.mat", sa.approximate(reference.G2, 5, starts=1))
    with h5py.File(tmp_path / "plain.mat", "w") as file:
        file["A"] = reference.dense(reference.W)
    for name, message in [("result.mat", "exported for MATLAB"), ("plain.mat", "not MATLAB's")]:
        with pytest.raises(ValueError, match=message):
            sa.load(tmp_path / name)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    objects = np.full((2, 2), Tripwire())
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", A=objects)
    np.savez(tmp_path / "c.npz", stiefel_anti_format=objects)
    (tmp_path / "d.npy").write_bytes(pickle.dumps(objects))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"pickled|no cubical array|not a \.npy"):
            sa.load(path)
