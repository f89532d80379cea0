"""Install the project into a clean environment and run the main job from another folder.

Usage: check_install.py [wheel | sdist | git | lowest] ...
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PYTHON = os.environ.get("CHECK_PYTHON", sys.executable)
SAVE_TENSOR = """
import importlib.util, numpy, stiefel_anti
assert "site-packages" in stiefel_anti.solvers.__file__
assert not any(map(importlib.util.find_spec, ["solvers", "studies", "tests"]))
numpy.save("w.npy", stiefel_anti.gallery.form("w").to_dense())
"""
NEED_PEERS = [
    "tests/fermions/test_sources.py",
    "tests/fermions/test_wave_function.py",
    "tests/peers",
    "tests/test_docs.py",
    "tests/test_docstrings.py",
    "tests/test_foreign.py",
    "tests/test_studies.py",
]
WITHOUT_PEERS = "not (qiskit or sqd or ipie or energy_of_idea)"


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
    return done


def requirements(kind, folder):
    if kind == "git":
        return [f"git+{ROOT.as_uri()}"]
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)  # the wheel comes from the sdist
    built = next(folder.glob("*.tar.gz" if kind == "sdist" else "*.whl"))
    if kind != "lowest":
        return [built]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    floors = project["dependencies"] + extras["trexio"] + extras["dask"]
    tools = ["pytest", "hypothesis", "pyscf", "scs"]
    return [built, *tools, *(floor.replace(">=", "==") for floor in floors)]


def check(kind, folder):
    tools = folder / "env" / "bin"
    run(PYTHON, "-m", "venv", tools.parent)
    run(tools / "pip", "install", *requirements(kind, folder))
    run(tools / "python", "-c", SAVE_TENSOR, cwd=folder)
    for cache in folder.rglob("*.nb[ic]"):  # so that the command has everything to compile
        cache.unlink()
    for compiles in (True, False):
        began = time.perf_counter()
        done = run(tools / "stiefel-anti", "approximate", "w.npy", "-r", 3, "--json", cwd=folder)
        print(
            f"{kind}: {'first' if compiles else 'second'} run {time.perf_counter() - began:.1f} s"
        )
        assert abs(json.loads(done.stdout)["overlap"] ** 2 - 4 / 9) < 1e-12, done.stdout
        assert ("compiling" in done.stderr) == compiles, done.stderr
    if kind == "lowest":
        ignored = [f"--ignore={path}" for path in NEED_PEERS]
        done = run(tools / "pytest", "-q", "-k", WITHOUT_PEERS, *ignored, cwd=ROOT)
        print(done.stdout.splitlines()[-1])


if __name__ == "__main__":
    for kind in sys.argv[1:]:
        if kind not in ("wheel", "sdist", "git", "lowest"):
            sys.exit(__doc__)
        with tempfile.TemporaryDirectory() as folder:
            check(kind, Path(folder))
