"""Zhang and Kollar's column-by-column iteration."""

import copy
from collections.abc import Iterator

from stiefel_anti.solvers._driver.solver import Solver
from stiefel_anti.solvers._singular import leading_vector

from stiefel_anti._support.typing import Point
from stiefel_anti.interfaces import Fibres


class ZhangKollar(Solver):
    """Replace each column of U in turn by the best one, given the others.

    With the others fixed, the kept share is |x^H F|^2 plus a constant, where the column is V x and
    V spans the complement of the others. So the best x is the leading singular vector of F. The
    error never grows. At rank d this is HOPM.

    Examples
    --------
    >>> A = sa.gallery.random_tensor(8, 3)
    >>> sa.approximate(A, 5, solver=sa.solvers.ZhangKollar()).converged
    True

    References
    ----------
    J. M. Zhang and M. Kollar, Optimal multi-configuration approximation of an N-fermion wave
    function, Phys. Rev. A 89 (2014), 012504.
    """

    needs = (Fibres,)

    def iterate(self, cost: Fibres[Point], point: Point) -> Iterator[Point]:
        while True:
            yield point
            point = copy.deepcopy(point)
            for index, column in enumerate(cost.columns(point)):
                outer, fibres = cost.fibres(point, index)
                column[:] = outer @ leading_vector(fibres)
