"""Solve a few problems under other settings of numba, and check the answers independently.

Usage: check_kernels.py [bounds | generic | python | refused] ...
"""

import os
import subprocess
import sys

SETTINGS = {
    "bounds": {"NUMBA_BOUNDSCHECK": "1"},
    "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
    "python": {"NUMBA_DISABLE_JIT": "1"},
    "refused": {},  # as with a numba that has moved what the vector instructions need
}
SOLVES = """
import sys
sys.modules.update(jax=None, torch=None, tensorflow=None)  # pymanopt would import them
if sys.argv[1] == "refused":
    sys.modules["stiefel_anti._kernels.instructions"] = None
import numpy as np, stiefel_anti as sa
for n, order, rank, dtype in [(17, 3, 5, float), (9, 4, 6, float), (7, 3, 3, complex)]:
    dense = sa.gallery.planted_tensor(n, order, rank, noise=0.3, dtype=dtype).to_dense()
    for solver in ["auto", "jacobi", "hooi", "zhang-kollar"] if dtype is float else ["hopm"]:
        result, projected = sa.approximate(dense, rank, solver=solver, starts=2), dense
        for _ in range(order):
            projected = np.tensordot(projected, result.factor.conj() @ result.factor.T, (0, 0))
        assert result.converged and abs(np.linalg.norm(dense - projected) - result.error) < 1e-12
for sites, particles, energy in [(2, (1, 1), 2 - 8**0.5), (5, 2, -(3**0.5) - 1)]:
    chain = sa.gallery.hubbard(sites, periodic=False)
    assert abs(sa.ground_state(chain, particles, sites, starts=1).energy - energy) < 1e-10
"""

if __name__ == "__main__":
    for name in sys.argv[1:] or SETTINGS:
        command = [sys.executable, "-c", SOLVES, name]
        subprocess.run(command, env=os.environ | SETTINGS[name], check=True)
        print(f"{name}: passed")
