import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from distributed import LocalCluster

from studies import harness
from tests import reference

SHARED = ["random_errors", "conjecture"]  # one uses Study.compare, and one Study.map


def run(out, *arguments):
    command = [sys.executable, "-m", "studies", "--quick", "--out", out, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return out


def numbers(out, name):
    with open(out / f"{name}.csv", encoding="utf-8") as file:
        return [{k: v for k, v in row.items() if "time" not in k} for row in csv.DictReader(file)]


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return run(tmp_path_factory.mktemp("studies"), "--jobs", "2")


def test_all_studies_leave_their_files_and_the_workers_do_not_matter(
    everything, tmp_path, monkeypatch
):
    for name in harness.STUDIES:
        assert (everything / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (everything / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        rows = numbers(everything, name)
        assert rows
        assert all(row.get("status") != "failed" for row in rows)
        record = json.loads((everything / f"{name}.json").read_text())
        assert (record["seed"], record["versions"]["numpy"]) == (0, np.__version__)
    assert not list(everything.glob("*.checkpoint"))

    serial = tmp_path / "serial"
    monkeypatch.setattr(sys, "argv", ["studies", "--quick", f"--out={serial}", "--jobs=1", *SHARED])
    harness.main()
    with LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = run(tmp_path / "dask", "--scheduler", cluster.scheduler_address, *SHARED)
        assert cluster.scheduler.n_tasks > 40
    for name in SHARED:
        assert numbers(serial, name) == numbers(remote, name) == numbers(everything, name)

    saved = list(everything.glob("counterexamples/*.npz"))
    assert saved
    for arrays in map(np.load, saved):
        free = reference.multiply(arrays["tensor"], [u.T for u in arrays["factors"]])
        tied = reference.multiply(arrays["tensor"], arrays["antisymmetric_factor"].T)
        assert np.linalg.norm(free) > np.linalg.norm(tied) + 1e-9


def test_the_benchmarks_run(tmp_path):
    run(tmp_path, *harness.BENCHMARKS)
    errors = [float(row["relative_error"] or "nan") for row in numbers(tmp_path, "speed")]
    assert np.nanmax(errors) - np.nanmin(errors) < 1e-8
    assert {row["status"] for row in numbers(tmp_path, "scale")} == {"converged"}
    assert float(numbers(tmp_path, "chemistry_speed")[3]["best"]) == pytest.approx(0.97384335)
    for row in numbers(tmp_path, "list_speed"):
        assert float(row["weight"]) == pytest.approx(float(row["L-BFGS weight"]), abs=1e-8)
    assert {row["status"] for row in numbers(tmp_path, "list_scale")} == {"converged"}
    for row in numbers(tmp_path, "energy_speed"):
        assert abs(float(row["ours less theirs"].lstrip("'"))) < 1e-6
    (helium,) = numbers(tmp_path, "atoms")
    assert float(helium["PySCF differs by"]) < 1e-12 < float(helium["lower by"])
    assert abs(float(numbers(tmp_path, "large_grids")[1]["true error"].lstrip("'"))) < 1e-8
    assert numbers(tmp_path, "casscf")[0]["default"] == "0"
    assert numbers(tmp_path, "list_benzene")[0]["proved best"] == "True"
    for row in numbers(tmp_path, "sum_speed"):  # two terms cancel, and the penalties differ
        assert float(row["weight"]) == pytest.approx(float(row["L-BFGS weight"]), abs=1e-4)


def test_a_study_with_failed_runs_stops_and_keeps_its_checkpoint(tmp_path):
    study = harness.Study("trial", tmp_path)
    with pytest.raises(RuntimeError, match=r"1 of 2 runs failed \(hopm needs"):
        study.compare(reference.G2, 5, ["jacobi", "hopm"])
    assert study.checkpoint.exists()
    assert numbers(tmp_path, "trial_failed")[0]["solver"] == "hopm"


def test_a_mapped_study_resumes(tmp_path):
    study = harness.Study("trial", tmp_path)
    with pytest.raises(ZeroDivisionError):
        study.map(lambda k: 1 / k, [4, 2, 0])
    assert study.map(lambda k: -1, [4, 2, 0]) == [0.25, 0.5, -1]
