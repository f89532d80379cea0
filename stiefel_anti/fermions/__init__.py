"""Wave functions with fixed numbers of alpha and beta electrons, and their best orbitals.

PySCF, ffsim and OpenFermion are understood by their conventions and never imported.
"""

from stiefel_anti.fermions._orbitals.active_space import ActiveSpaceResult, best_active_space
from stiefel_anti.fermions._orbitals.calls import best_orbitals, closest_determinant
from stiefel_anti.fermions._orbitals.cost import OrbitalCost
from stiefel_anti.fermions._orbitals.result import OrbitalResult
from stiefel_anti.fermions._shards.state import ShardedWaveFunction
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.sparse import SparseWaveFunction
from stiefel_anti.fermions._sums.determinants import (
    DeterminantSum,
    DeterminantSumCost,
    determinant_sum,
)

__all__ = [
    "ActiveSpaceResult",
    "DeterminantSum",
    "DeterminantSumCost",
    "OrbitalCost",
    "OrbitalResult",
    "ShardedWaveFunction",
    "SparseWaveFunction",
    "WaveFunction",
    "best_active_space",
    "best_orbitals",
    "closest_determinant",
    "determinant_sum",
]
