"""The interface between a cost and the solvers."""

import abc
import contextlib
import copy
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Generic, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from stiefel_anti._core import optimality
from stiefel_anti._core.expansion import STAKE_SHARE, Expansion, P, rounding
from stiefel_anti._core.manifold_expansion import ManifoldExpansion
from stiefel_anti._core.points import flattened, parts_of
from stiefel_anti._core.problem import AnalyticProblem, CostProblem, global_generator_lent
from stiefel_anti._core.run import Run
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._support.checks import finite_array, one_of
from stiefel_anti._support.typing import Seed

# The name that asks any cost for its first start.
DEFAULT_START = "hosvd"
# The discarded and the kept share add up to 1 within this.
_SHARE_ROUNDING = 1e-12
# What a cost keeps of its own evaluations.
_COMPUTED = "_cached", "_sample"


class _Sample(NamedTuple):
    """What a few points show of a cost that has not declared its scale."""

    change: float  # the spread of the values, or the size of the gradient
    is_squared_error: bool  # an expansion may be given a kept share though its value is no error


class Cost(abc.ABC, Generic[P]):
    """A function to minimise over a manifold, with its Riemannian derivatives.

    Subclass it and write `value`, `gradient` and `hessian_product`; `testing.check_cost` checks
    them. The cost then works with `approximate`, `compare`, the plots, and every solver that needs
    no special capability. All other methods have defaults. The cost may have any size and sign:
    neither a factor nor an added constant changes what is found.

    Parameters
    ----------
    base : Cost or pymanopt manifold
        Another cost, such as a `TuckerCost`, lends its manifold and its starts, and a result then
        has that cost's factor, core and error at the point found. With a bare manifold the starts
        are random, and a result is a plain `Run`.

    Attributes
    ----------
    base : Cost or None
        The cost that was given.
    manifold : pymanopt manifold
        Where the points live.
    norm : float
        The norm of the input, or NaN if there is none.
    least_kept : float
        A point that keeps a smaller share has a zero core, where a small gradient says nothing.
    work : float
        Roughly the arithmetic operations in one evaluation, which sets the budget of starts.
    typical_change : float or None
        How much the cost varies over the manifold. `tol` bounds the gradient in this unit, and
        optima are told apart down to 1e-9 of it. By default it is measured at four points.

    Examples
    --------
    >>> class Doubled(sa.Cost):
    ...     def value(self, U):
    ...         return 2 * self.base.value(U)
    ...     def gradient(self, U):
    ...         return 2 * self.base.gradient(U)
    ...     def hessian_product(self, U, X):
    ...         return 2 * self.base.hessian_product(U, X)
    >>> cost = Doubled(sa.TuckerCost(sa.gallery.form("ghz"), 3))
    >>> round(sa.approximate(cost, starts=2).cost, 9)
    1.0
    """

    manifold: Manifold
    base: "Cost[P] | None" = None
    norm, least_kept, work = math.nan, -math.inf, 0.0
    typical_change: float | None = None
    _sample: _Sample | None = None
    _cached: tuple[bytes, int, Any] = (b"", -1, None)

    def __init__(self, base: "Cost[P] | Manifold") -> None:
        if isinstance(base, Cost):
            self.base, self.manifold = base, base.manifold
            self.norm, self.least_kept, self.work = base.norm, base.least_kept, base.work
        elif isinstance(base, Manifold):
            self.manifold = base
        else:
            raise TypeError(f"base must be a cost or a pymanopt manifold, got {base!r:.60}")

    @abc.abstractmethod
    def value(self, point: P) -> float:
        """The cost at a point."""

    @abc.abstractmethod
    def gradient(self, point: P) -> P:
        """The Riemannian gradient, shaped like the point."""

    @abc.abstractmethod
    def hessian_product(self, point: P, direction: P) -> P:
        """The Riemannian Hessian applied to a tangent vector."""

    def problem(self) -> CostProblem:
        """This cost as a `pymanopt.Problem`."""
        return AnalyticProblem(self, self.manifold)

    def named_starts(self) -> Mapping[str, Callable[[np.random.Generator], P]]:
        """The functions that make starting points, by name. The first is the default."""
        return {"random": self._random_point} if self.base is None else self.base.named_starts()

    def _random_point(self, rng: np.random.Generator) -> P:
        with global_generator_lent(rng):
            return cast(P, self.manifold.random_point())

    def start(self, name: str = DEFAULT_START, *, seed: Seed = 0) -> P:
        """A starting point by name; `seed` matters to those that draw random numbers."""
        return self.named_starts()[start_name(self, name)](np.random.default_rng(seed))

    def further_starts(
        self, rng: np.random.Generator, solve: "Callable[[Cost[Any]], Any] | None" = None
    ) -> Iterator[P]:
        """An endless supply of different starts, the most promising first.

        `solve`, if given, returns the best point of another cost, such as one with less freedom.
        """
        if self.base is not None:
            yield from self.base.further_starts(rng, solve)
        while True:
            yield self._random_point(rng)

    def checked_point(self, point: ArrayLike) -> P:
        """What a user passed as a start, as a point of the manifold; or a ValueError."""
        if self.base is not None:
            return self.base.checked_point(point)
        model = self._random_point(np.random.default_rng(0))
        several, shapes = isinstance(model, list), [part.shape for part in parts_of(model)]
        given = [
            finite_array(part, "the start") for part in (parts_of(point) if several else [point])
        ]
        if [part.shape for part in given] != shapes:
            raise ValueError(f"the start must have the shapes {shapes}, as on {self.manifold}")
        parts = [x + np.zeros_like(y) for x, y in zip(given, parts_of(model), strict=True)]
        return self._retracted(cast(P, parts if several else parts[0]))

    def _retracted(self, point: P) -> P:
        return cast(P, self.manifold.retraction(point, self.manifold.zero_vector(point)))

    def contains(self, point: P) -> bool:
        """Whether a finite point of the right shape lies on the manifold, to ten digits."""
        if self.base is not None:
            return self.base.contains(point)
        before, after = flattened(point, point), flattened(self._retracted(point), point)
        return bool(np.allclose(before, after, rtol=1e-10, atol=1e-10))

    def evaluate(self, point: P, depth: int) -> Expansion[P]:
        """The expansion with derivatives up to order `depth`; override it to share their work."""
        return ManifoldExpansion(self, copy.deepcopy(point), float(self.value(point)))

    def expand(self, point: P, depth: int = 2) -> Expansion[P]:
        """`evaluate`, kept for the last point: solvers ask for the same one again and again."""
        model = self.remembered(point, depth)
        if model is None:
            model = self.evaluate(point, depth)
            if not self._knows_its_scale(model):
                self._give_scale(model)
            self._cached = _key(point), depth, model
        return model

    def _knows_its_scale(self, model: Expansion[P]) -> bool:
        if not model.is_squared_error:
            return model.has_declared_scale
        has_own_input = self.base is None and not math.isnan(self.norm)
        is_plausible = has_own_input and model.value > -_SHARE_ROUNDING
        return is_plausible or self._sampled().is_squared_error

    def _give_scale(self, model: Expansion[P]) -> None:
        """The shares are those of the base. As its error shrinks, so does what is at stake."""
        if self.base is not None:
            fit = self.base.expand(model.point, 0)
            model.discarded, model.kept = fit.discarded, fit.kept
        elif math.isnan(self.norm):
            model.discarded = model.kept = math.nan
        else:
            model.discarded = max(1 - model.kept, 0.0)
        change = self.typical_change or self._sampled().change
        share = 1.0 if math.isnan(model.discarded) else model.discarded
        stake, noise = STAKE_SHARE * change * share, change * rounding(share)
        model.judge_against(change, stake=stake, noise=noise)

    def _sampled(self) -> _Sample:
        if self._sample is None:
            rng, rows = np.random.default_rng(0), []
            for point in [self.start(), *(self._random_point(rng) for _ in range(3))]:
                # A cost need not be defined far from where its user starts.
                with np.errstate(all="ignore"), contextlib.suppress(ValueError, ArithmeticError):
                    model = self.evaluate(point, 1)
                    if math.isfinite(model.value + model.gradient_norm):
                        rows.append((model.value, model.gradient_norm, model.kept))
            values, slopes, kept = np.array(rows or [(0.0, 0.0, math.nan)]).T
            change, size = float(max(np.ptp(values), np.median(slopes))), float(abs(values).max())
            if change <= rounding(1) * size:  # the cost is constant
                change = size or 1.0
            self._sample = _Sample(change, bool(np.all(abs(values + kept - 1) <= _SHARE_ROUNDING)))
        return self._sample

    def remembered(self, point: P, depth: int) -> Expansion[P] | None:
        """The expansion that `expand` has at hand for this point, if any."""
        key, known_depth, model = self._cached
        return model if known_depth >= depth and key == _key(point) else None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in _COMPUTED}

    def __copy__(self) -> Self:
        """A copy, and the costs inside it, cache for themselves, and so can run side by side."""
        twin, copies = object.__new__(type(self)), {}
        for key, value in self.__getstate__().items():
            if isinstance(value, Cost) and id(value) not in copies:
                copies[id(value)] = copy.copy(value)
            vars(twin)[key] = copies.get(id(value), value)
        twin._sample = self._sample
        return twin

    def offers(self, capability: type) -> bool:
        """Whether this cost has a capability that some solvers need, such as `Fibres`."""
        return isinstance(self, capability)

    def capability(self, kind: type) -> Any:
        """The object that has the methods of a capability, or None. By default it is the cost."""
        return self if self.offers(kind) else None

    def way_off_plateau(self, model: Expansion[P]) -> P | None:
        """A better point that turning the unused columns of a stationary point leads to, if any."""
        return optimality.way_off_plateau(self.expand, model)

    def is_local_optimum(self, point: P, tol: float = 1e-10) -> bool:
        """Whether a point is stationary, and neither a saddle nor on a plateau with a way out."""
        cost = copy.copy(self)
        forget(cost)
        model = cost.expand(point, 2)
        has_zero_core = model.kept < self.least_kept
        return not has_zero_core and optimality.is_local_optimum(cost.expand, model, tol, self.work)

    def bounds(self, run: Run | None = None, *, free: bool = False) -> Iterable[Certificate]:
        """Lower bounds for this cost's best point, the cheapest first; see `Certificate`.

        Some bounds need the point of a `run`. With `free`, only those come that cost next to
        nothing once a start has run. None of them takes much longer than a solve.
        """
        return ()

    def result(self, run: Run) -> Run:
        """What the user gets for a finished run."""
        if self.base is None:
            return run
        return dataclasses.replace(self.base.result(run), point=run.point)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.manifold if self.base is None else repr(self.base)})"


def forget(cost: Cost[Any]) -> None:
    """Drop what earlier calls have computed, for a user may have changed a weight since."""
    for name in _COMPUTED:
        vars(cost).pop(name, None)
    if cost.base is not None:
        forget(cost.base)


def start_name(cost: Cost[Any], name: str | None) -> str:
    """The name among the cost's own that `name` stands for."""
    names = list(cost.named_starts())
    if name is None or (name == DEFAULT_START and name not in names):
        return names[0]
    return one_of(name, "start", names)


def is_default_start(cost: Cost[Any], start: object) -> bool:
    if not (start is None or isinstance(start, str)):
        return False
    starts = cost.named_starts()
    return starts[start_name(cost, start)] == next(iter(starts.values()))


def point_for(cost: Cost[P], start: Any, seed: Seed = 0) -> P:
    """The point for what users pass as a start: nothing, a name, or a point."""
    if start is None or isinstance(start, str):
        return cost.start(start_name(cost, start), seed=seed)
    return cost.checked_point(start)


def _key(point: Any) -> bytes:
    return b"".join(np.asarray(part).tobytes() for part in parts_of(point))
