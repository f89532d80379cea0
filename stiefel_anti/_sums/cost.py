"""The cost of approximating an input by a sum of determinants."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from stiefel_anti._core import bases
from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.cost import Cost
from stiefel_anti._core.expansion import rounding
from stiefel_anti._core.problem import grassmann
from stiefel_anti._core.run import Interrupted, Run
from stiefel_anti._proofs.certificate import Certificate, allowed_gap
from stiefel_anti._sums.expansion import SumExpansion, stacked
from stiefel_anti._sums.target import Residual, Target
from stiefel_anti._support.checks import non_negative, orthonormal_columns, whole_number
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array
from stiefel_anti.solvers import Newton

Factors = list[Array]
# A new term is refined with the others anyway, so it is sought only to this tolerance.
ROUGH_TOL = 1e-3
# It gets there in far fewer iterations than this, unless it is in a long valley.
ROUGH_ITERATIONS = 30
# Each term of the start "greedy" is the best of this many.
_GUESSES = 4


class SumCost(Approximation[Factors]):
    """The regularised squared relative error of the best sum of the terms that a point lists.

    Any `starts` that are given come before its own.
    """

    def __init__(
        self, target: Target, terms: int, ridge: float, starts: Sequence[Factors] = ()
    ) -> None:
        self.ridge, self.terms = non_negative(ridge, "ridge"), whole_number(terms, "terms", 1)
        if math.isinf(self.ridge):
            raise ValueError("ridge must be finite; 1 already allows next to no cancellation")
        self.target, self._starts, order = target, starts, sum(target.particles)
        what = f"a sum of {terms} term{'s' * (terms > 1)} for {target.source!r}"
        require_memory(_entries(target, terms), target.dtype.itemsize, what)
        spaces = [grassmann(target.n, size, target.dtype) for size in target.particles]
        manifold = pymanopt.manifolds.Product(spaces * terms)
        work = 6.0 * terms * order * target.size
        super().__init__(target.source, manifold, n=target.n, order=order, mean_kept=0, work=work)

    def __repr__(self) -> str:
        settings = f"terms={self.terms}, ridge={self.ridge:g}"
        return f"{type(self).__name__}({self.target.source!r}, {settings})"

    def evaluate(self, point: Factors, depth: int) -> SumExpansion:
        terms = stacked(point, len(self.target.particles))
        terms = [stack.astype(self.target.dtype, copy=False) for stack in terms]
        return SumExpansion(self.target, terms, self.ridge, depth)

    def bounds(self, run: Run | None = None, *, free: bool = False) -> Iterator[Certificate]:
        """One term has the proofs of the closest determinant. More are best if they are exact."""
        if run is not None and run.relative_error <= allowed_gap(0):
            yield Certificate("zero", 0.0)
        elif self.terms > 1:
            yield Certificate("none", 0.0, note="a sum of several terms has no lower bound but 0")
        else:
            single = self.target.single()
            if run is not None:
                factors: Any = run.point if len(run.point) > 1 else run.point[0]
                run = Run.from_run(run, point=single.checked_point(factors))
            yield from single.bounds(run, free=free)

    def result(self, run: Run) -> Run:
        return run

    def lifted(self, point: Factors) -> Factors:
        return self._greedy(np.random.default_rng(0), _GUESSES, point)

    def checked_point(self, point: ArrayLike) -> Factors:
        factors = checked_terms(self.target, point)
        given = len(factors) // len(self.target.particles)
        if given != self.terms:
            raise ValueError(f"the start has {given} terms, and the sum {self.terms}")
        return factors

    def named_starts(self) -> Mapping[str, Callable[[np.random.Generator], Factors]]:
        return {"greedy": self._first_start, "random": self._random}

    def further_starts(
        self, rng: np.random.Generator, solve: Callable[[Cost[Any]], Any] | None = None
    ) -> Iterator[Factors]:
        yield from self._starts[1:]
        while True:
            yield self._greedy(rng, 1)

    def _first_start(self, rng: np.random.Generator) -> Factors:
        return list(self._starts[0]) if self._starts else self._greedy(rng, _GUESSES)

    def _random(self, rng: np.random.Generator) -> Factors:
        sizes = self.target.particles * self.terms
        return [bases.uniform(self.n, size, self.target.dtype, rng) for size in sizes]

    def _greedy(
        self, rng: np.random.Generator, guesses: int, first: Sequence[Array] = ()
    ) -> Factors:
        point = list(first)
        while len(point) < self.terms * len(self.target.particles):
            found = itertools.islice(additions(self.target, self.ridge, point, rng), guesses)
            point = point + max(found, key=lambda addition: addition[0])[1]
        return point


def checked_terms(target: Target, terms: Any) -> Factors:
    """The factors of any number of terms, given in one list or term by term."""
    each, parts = len(target.particles), list(terms)
    if parts and each > 1 and all(len(x) == each and np.ndim(x[0]) == 2 for x in parts):
        parts = [factor for term in parts for factor in term]
    shapes = [(target.n, size) for size in target.particles]
    if not parts or len(parts) % each:
        raise ValueError(f"the start must list terms, each with matrices of shapes {shapes}")
    return [
        orthonormal_columns(
            part, shapes[index % each], target.dtype, f"term {index // each} of the start"
        )
        for index, part in enumerate(parts)
    ]


def additions(
    target: Target,
    ridge: float,
    point: Factors,
    rng: np.random.Generator,
    time_left: Callable[[], float] = lambda: math.inf,
) -> Iterator[tuple[float, Factors]]:
    """Endlessly, locally closest determinants of what the terms of `point` leave.

    Each comes after the share of that residual which it holds.
    """
    if point:
        terms = stacked(point, len(target.particles))
        model = SumExpansion(target, terms, ridge, 0)
        coefficients, error = model.coefficients(), math.sqrt(model.discarded + rounding(0))
    else:
        terms = [np.zeros((0, target.n, size), target.dtype) for size in target.particles]
        coefficients, error = np.zeros(0, target.dtype), 1.0
    cost = SumCost(Residual(target, terms, coefficients, error) if point else target, 1, 0.0)
    cost.least_kept = -math.inf  # nothing may be left to keep, and then any guess will do
    for guess in target.guesses(terms, coefficients, rng):
        newton = Newton(tol=ROUGH_TOL, max_iterations=ROUGH_ITERATIONS, max_time=time_left())
        try:
            run = newton.descend(cost, list(guess))
        except Interrupted:  # its best point belongs to another cost
            raise KeyboardInterrupt from None
        yield run.overlap**2, list(run.point)


def _entries(target: Target, terms: int) -> int:
    """Roughly the most numbers that a solve holds beside the input."""
    n, pairs = target.n, terms**2 * sum(size**2 + 1 for size in target.particles)
    bases = terms * sum(2 * n**2 + 8 * n * size for size in target.particles)
    return 4 * (10 * pairs + bases) + target.entries(terms) * 3 // 2
