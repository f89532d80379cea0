"""The solvers. Each is a pymanopt optimizer whose `run` takes `cost.problem()`."""

from stiefel_anti.solvers._baselines import ConjugateGradient, SteepestDescent, TrustRegions
from stiefel_anti.solvers._driver import Solver
from stiefel_anti.solvers._hooi import HOOI
from stiefel_anti.solvers._hopm import HOPM
from stiefel_anti.solvers._hosvd import HOSVD
from stiefel_anti.solvers._jacobi import Jacobi
from stiefel_anti.solvers._newton import Newton
from stiefel_anti.solvers._zhang_kollar import ZhangKollar

__all__ = [
    "HOOI",
    "HOPM",
    "HOSVD",
    "ConjugateGradient",
    "Jacobi",
    "Newton",
    "Solver",
    "SteepestDescent",
    "TrustRegions",
    "ZhangKollar",
]
