"""Sums of wedge products that approximate a tensor."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import ClassVar, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._calls.verify import rechecked
from stiefel_anti._core.input import Input
from stiefel_anti._core.run import Run
from stiefel_anti._kernels import colex, spectrum, transforms
from stiefel_anti._kernels.split import split
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._sums.cost import SumCost
from stiefel_anti._sums.fit import DEFAULT_RIDGE
from stiefel_anti._sums.pairs import Terms
from stiefel_anti._sums.result import SumResult, rechecked_sum, sum_result
from stiefel_anti._sums.search import SumOptions, greedy_sum
from stiefel_anti._sums.support import Support
from stiefel_anti._sums.target import Excitations, Target, largest_places
from stiefel_anti._support.memory import require_packed
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.tensor import (
    AntisymmetricTensor,
    as_input,
    as_tensor,
    checked_rank,
    divisor,
    root_factorial,
)
from stiefel_anti._tensors.tucker_tensor import TuckerTensor, coordinates_in


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class WedgeSum(SumResult):
    """A sum of wedge products that approximates a tensor, and the `Run` that found it.

    The sum is that of `coefficients[k] * wedge(*factors[k].T)`. See `SumResult` for the errors and
    the conditioning.
    """

    kind: ClassVar[str] = "wedge-sum"

    @property
    def factors(self) -> list[Array]:
        """For each term a matrix of shape (n, order) with orthonormal columns."""
        return list(self.point)

    @property
    def coefficients(self) -> Array:
        """The positive, decreasing coefficients, shape (terms,), on the scale of the tensor."""
        return self.unit_coefficients * (self.norm / root_factorial(self.point[0].shape[1]))

    def evaluate(self, indices: ArrayLike) -> Array:
        """The entries of the sum at `indices`, of shape (..., order), without forming it."""
        (n, order), places = self.point[0].shape, np.asarray(indices)
        if places.dtype.kind not in "iu" or places.shape[-1:] != (order,):
            raise IndexError(f"an entry takes {order} integer indices, got {indices!r:.60}")
        if not np.all((-n <= places) & (places < n)):
            raise IndexError(f"an index is out of range for size {n}")
        distinct = np.diff(np.sort(places % n), axis=-1).all(axis=-1)
        terms = zip(self.coefficients, self.factors, strict=True)
        return np.asarray(distinct * sum(c * np.linalg.det(factor[places]) for c, factor in terms))

    def reconstruct(self) -> AntisymmetricTensor:
        """The sum as a packed tensor."""
        n, order = self.point[0].shape
        values = np.zeros(require_packed(n, order, self.point[0].itemsize), self.point[0].dtype)
        _add(values, self.factors, self.coefficients)
        return AntisymmetricTensor(values, n, order, copy=False)


def _add(values: Array, factors: Sequence[Array] | Array, coefficients: Array) -> None:
    for columns, coefficient in zip(factors, coefficients.astype(values.dtype), strict=True):
        values += transforms.expanded(coefficient[None], columns.shape[1], columns)


class TensorTarget(Target):
    def __init__(self, tensor: AntisymmetricTensor) -> None:
        checked_rank(tensor, tensor.order)
        super().__init__(tensor, tensor.n, [tensor.order], len(tensor.values))
        self._tensor, self._total = tensor, divisor(tensor)

    def overlaps(self, terms: Terms, depth: int) -> Excitations:
        values, order, depth = self._tensor.values, self._tensor.order, 2 if depth else 0
        return Excitations([[split(values, order, self._total, x, depth) for x in terms[0]]])

    def largest(self, count: int) -> list[Array]:
        places = largest_places(self._tensor.values, count)
        return [colex.index_sets(self.n, self._tensor.order, places)]

    def entries(self, terms: int) -> int:
        return 4 * self.size + 6 * terms * math.comb(self._tensor.order, 2) * self.n**2

    def _residual(self, terms: Terms, coefficients: Array) -> Array:
        residual = self._tensor.values / self._total
        _add(residual, terms[0], -coefficients)
        return residual

    def discarded(self, terms: Terms, coefficients: Array) -> float:
        return spectrum.norm(self._residual(terms, coefficients)) ** 2

    def guesses(
        self, terms: Terms, coefficients: Array, rng: np.random.Generator
    ) -> Iterator[Sequence[Array]]:
        values, order = self._residual(terms, coefficients), self._tensor.order
        cost = AntisymmetricTensor(values, self.n, order, copy=False).cost(order)
        yield [cost.start()]
        for start in cost.further_starts(rng):
            yield [start]


class WedgeSumCost(SumCost):
    """The squared relative error of the best sum of given wedge products, plus a penalty.

    A point is a list of `terms` matrices of shape (n, order) with orthonormal columns, on a product
    of Grassmann manifolds. The coefficients are solved for. The names for `start` are "greedy" and
    "random".

    Parameters
    ----------
    tensor : AntisymmetricTensor or array_like
    terms : int
    ridge : float
        The strength of the penalty on terms that cancel; see `wedge_sum`.

    Examples
    --------
    >>> import stiefel_anti as sa
    >>> cost = sa.WedgeSumCost(sa.gallery.form("ghz"), terms=2)
    >>> sa.approximate(cost, solver="trust-regions").relative_error < 1e-9
    True
    """

    def __init__(
        self, tensor: AntisymmetricTensor | ArrayLike, terms: int, ridge: float = DEFAULT_RIDGE
    ) -> None:
        if isinstance(tensor, Input) and not isinstance(tensor, AntisymmetricTensor):
            raise TypeError(f"{tensor!r} is not a tensor; pass it to fermions.determinant_sum")
        super().__init__(TensorTarget(as_tensor(tensor)), terms, ridge)

    def result(self, run: Run) -> WedgeSum:
        return sum_result(WedgeSum, self, run)


@rechecked.register
def _rechecked(result: WedgeSum, tensor: Input | ArrayLike) -> Certificate:
    source, point = as_input(tensor), cast(list[Array] | None, result.point)
    source = source.astype(complex) if result.field == "complex" else source
    if isinstance(source, TuckerTensor):
        cost = source.cost(source.order)
        source, point = cost.tensor, Support(cost.basis).shortened(result.point)
    if not isinstance(source, AntisymmetricTensor) or source.n < source.order:
        return rechecked_sum(result, None, None)
    return rechecked_sum(result, TensorTarget(source), point)


def wedge_sum(
    tensor: AntisymmetricTensor | TuckerTensor | ArrayLike,
    terms: int | None = None,
    *,
    max_error: float | None = None,
    ridge: float = DEFAULT_RIDGE,
    **options: Unpack[SumOptions],
) -> WedgeSum:
    """Approximate a tensor by a short sum of wedge products, which need not be orthogonal.

    Each step adds the closest wedge product of the residual, and then refines all terms together.
    The error never grows with the number of terms, but the sum need not be the best there is.

    Parameters
    ----------
    tensor : AntisymmetricTensor, TuckerTensor or array_like
        Real input is searched over real factors, complex input over complex factors.
    terms : int, optional
        The most terms to use. There are fewer if they are exact, or if more gain nothing.
    max_error : float, optional
        Instead of `terms`: add terms until the relative error is at most this. If they stop
        helping before that, the status is STALLED.
    ridge : float
        Keeps terms from merging with huge coefficients of opposite signs. With the coefficients c
        of unit terms in the unit tensor, ridge / 2 * max(|c|^2 - 2, 0)^2 is added to the squared
        relative error. So sums with little cancellation are not biased at all. 0 turns it off.
    **options
        solver, tol, max_iterations, seed, callback and executor are as for `approximate`, but the
        solver "auto" has the tolerance 1e-8 and 300 iterations. `max_time` covers the whole call.
        `starts` is how many new terms are compared at each step.
        `start` may be a list of terms to go on from, such as the `factors` of a result, or
        "random" to refine random terms in place of the greedy steps.

    Returns
    -------
    WedgeSum

    Raises
    ------
    Interrupted
        On Ctrl-C; its `result` is the best sum so far.

    References
    ----------
    G. Beylkin, M. J. Mohlenkamp and F. Pérez, J. Math. Phys. 49, 032107 (2008).

    Examples
    --------
    >>> import stiefel_anti as sa
    >>> result = sa.wedge_sum(sa.gallery.form("ghz"), terms=2)
    >>> result.relative_errors.round(6)
    array([0.707107, 0.      ])
    """
    support = None
    if isinstance(tensor, TuckerTensor):
        order, inner = tensor.order, tensor.cost(tensor.order)
        tensor, support = inner.tensor, Support(inner.basis)
        if not isinstance(start := options.get("start"), str | None):
            what = "a term of the start"
            options["start"] = [
                coordinates_in(inner.basis, cast(Array, x), order, what) for x in start
            ]
    return greedy_sum(WedgeSum, WedgeSumCost(tensor, 1, ridge), terms, max_error, options, support)
