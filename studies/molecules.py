"""FCI wave functions from PySCF."""

import time
from typing import Any, NamedTuple

from stiefel_anti.fermions import WaveFunction


class Solved(NamedTuple):
    state: WaveFunction
    energy: float
    fci_seconds: float


def solve(atom: Any, basis: str, symmetry: str | bool = False, **options: Any) -> Solved:
    """RHF, then FCI with these `options`."""
    from pyscf import fci, gto, scf

    molecule = gto.M(atom=atom, basis=basis, symmetry=symmetry, verbose=0)
    solver = fci.FCI(scf.RHF(molecule).run(conv_tol=1e-12))
    began = time.perf_counter()
    energy, ci = solver.kernel(**options)
    seconds = time.perf_counter() - began
    return Solved(WaveFunction.from_pyscf(ci, molecule.nao, molecule.nelec), float(energy), seconds)
