"""The solvers. Each is a pymanopt optimizer whose `run` takes `cost.problem()`."""

from typing import TYPE_CHECKING

from stiefel_anti._support.exports import export_lazily as _export_lazily

if TYPE_CHECKING:
    # isort: off
    from stiefel_anti.solvers._driver.solver import Solver as Solver
    from stiefel_anti.solvers._driver.multistart import MultiStart as MultiStart
    from stiefel_anti.solvers._driver.stopping import StoppingRule as StoppingRule
    from stiefel_anti.solvers._newton import Newton as Newton
    from stiefel_anti.solvers._hosvd import HOSVD as HOSVD
    from stiefel_anti.solvers._jacobi import Jacobi as Jacobi
    from stiefel_anti.solvers._hooi import HOOI as HOOI
    from stiefel_anti.solvers._hopm import HOPM as HOPM
    from stiefel_anti.solvers._zhang_kollar import ZhangKollar as ZhangKollar
    from stiefel_anti.solvers._baselines import TrustRegions as TrustRegions
    from stiefel_anti.solvers._baselines import ConjugateGradient as ConjugateGradient
    from stiefel_anti.solvers._baselines import SteepestDescent as SteepestDescent
    from stiefel_anti._energy.truncated import TruncatedIteration as TruncatedIteration

_export_lazily(globals())
