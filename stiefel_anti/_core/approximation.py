"""The costs that inputs hand out."""

import abc
import sys
from typing import ClassVar, Protocol

from pymanopt.manifolds.manifold import Manifold

from stiefel_anti._core.cost import Cost
from stiefel_anti._core.expansion import Expansion, P, rounding
from stiefel_anti._core.points import parts_of
from stiefel_anti._core.run import Run
from stiefel_anti._support.checks import is_orthonormal


class _Source(Protocol):
    """What the cost needs of an `Input`."""

    kind: ClassVar[str]

    def norm(self) -> float: ...


class Approximation(Cost[P]):
    """The squared relative error of approximating an input, as a function of orthonormal columns.

    One pass over the input gives the value and both derivatives, so a subclass writes `evaluate`
    and not the three of them. To add a term to such a cost, pass it as the `base` of a `Cost`.

    Parameters
    ----------
    source : Input
        What is approximated.
    manifold : pymanopt manifold
        Where the points live.
    n, order : int
        The number of rows of a factor, and the number of particles.
    mean_kept : float
        The share that a random point keeps on average.
    work : float
        As in `Cost`.
    """

    def __init__(
        self,
        source: _Source,
        manifold: Manifold,
        *,
        n: int,
        order: int,
        mean_kept: float,
        work: float,
    ) -> None:
        super().__init__(manifold)
        self.n, self.order, self.norm, self.work = n, order, source.norm(), work
        if self.norm and not sys.float_info.min <= self.norm <= sys.float_info.max:
            raise ValueError(f"the {source.kind} has norm {self.norm:.3g}; scale it towards 1")
        self.least_kept = max(1e-4 * mean_kept, rounding(0))

    @abc.abstractmethod
    def evaluate(self, point: P, depth: int) -> Expansion[P]:
        """The expansion with derivatives up to order `depth`."""

    @abc.abstractmethod
    def result(self, run: Run) -> Run:
        """The run with the approximation that it found."""

    @abc.abstractmethod
    def lifted(self, point: P) -> P:
        """A point that keeps no less than `point`, which belongs to this cost at a lower rank."""

    def value(self, point: P) -> float:
        """The squared relative error."""
        return self.expand(point, 0).value

    def gradient(self, point: P) -> P:
        """The Riemannian gradient, shaped like the point."""
        model = self.expand(point, 1)
        return model.tangent(model.slope())

    def hessian_product(self, point: P, direction: P) -> P:
        """The Riemannian Hessian applied to a tangent vector."""
        model = self.expand(point, 2)
        return model.tangent(model.product(model.coordinates(direction)))

    def contains(self, point: P) -> bool:
        return all(is_orthonormal(part, 1e-10) for part in parts_of(point))
