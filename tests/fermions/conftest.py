import functools
import math
from types import SimpleNamespace

import pytest
from pyscf import fci, gto, scf

from stiefel_anti.fermions import WaveFunction
from tests import reference

# pymanopt imports JAX wherever it is installed, which is most of the start of a new process.
WITHOUT_JAX = "import sys\nsys.modules['jax'] = None\n"
MOLECULES = {
    "water": {"atom": "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", "basis": "sto-3g"},
    "chain": {"atom": [("H", (0, 0, 2.0 * k)) for k in range(6)], "basis": "sto-3g"},
    "hydrogen": {"atom": "H 0 0 0; H 0 0 5", "basis": "cc-pvdz", "unit": "bohr"},
    "triplet": {"atom": [("H", (0, 0.3 * k * k, 1.4 * k)) for k in range(6)], "spin": 2},
    "short triplet": {"atom": [("H", (0, 0.3 * k * k, 1.4 * k)) for k in range(4)], "spin": 2},
}


@functools.cache
def solve(name):
    molecule = gto.M(verbose=0, **MOLECULES[name])
    field = scf.RHF(molecule).run(conv_tol=1e-12)
    solver = fci.FCI(field)
    energy, ci = solver.kernel(tol=1e-14, lindep=1e-22, max_cycle=500)
    state = WaveFunction.from_pyscf(ci, molecule.nao, molecule.nelec)
    return SimpleNamespace(molecule=molecule, field=field, energy=energy, state=state)


@pytest.fixture
def molecule():
    return solve


@pytest.fixture
def random_state(rng):
    def make(norb, nelec, dtype=float):
        matrix = reference.normal(rng, [math.comb(norb, count) for count in nelec], dtype)
        return WaveFunction(matrix / (abs(matrix) ** 2).sum() ** 0.5, norb, nelec)

    return make
