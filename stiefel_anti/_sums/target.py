"""What a sum needs of its input: its overlaps with determinants, to second order."""

import abc
import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from stiefel_anti._core.cost import Cost
from stiefel_anti._core.input import Input
from stiefel_anti._kernels.split import Split
from stiefel_anti._kernels.unfolding import unfold
from stiefel_anti._sums.pairs import TermPairs, Terms, adjoint, gram
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array


class Overlaps(abc.ABC):
    """The overlaps <term|input> as each factor of each term moves from U to U + V X.

    They are polynomials in the conjugate of X. Here as elsewhere a list has one stack per factor.
    """

    inner: Terms  # U, (terms, n, particles): the bases that the signs belong to
    outer: Terms  # V, (terms, n, n - particles)
    values: Array  # (terms,)

    @abc.abstractmethod
    def slopes(self) -> list[Array]:
        """The first derivatives, shaped like X."""

    @abc.abstractmethod
    def product(self, steps: Terms) -> list[Array]:
        """The change of `slopes` with X."""

    def ambient(self, steps: Terms) -> list[Array]:
        return [outer @ step for outer, step in zip(self.outer, steps, strict=True)]

    def outside(self, changes: Iterable[Array]) -> list[Array]:
        """The part of ambient changes that is outside the terms, as steps."""
        return [adjoint(outer) @ change for outer, change in zip(self.outer, changes, strict=True)]

    def less(self, steps: Terms, changes: Terms) -> list[Array]:
        return [x - y for x, y in zip(steps, self.outside(changes), strict=True)]


class Target(abc.ABC):
    """The `source`, scaled to norm 1, whose terms have a factor with each of the `particles`.

    It has `size` entries.
    """

    def __init__(self, source: Input, n: int, particles: Sequence[int], size: int) -> None:
        self.source, self.n, self.particles, self.size = source, n, tuple(particles), size
        self.dtype, self.norm = source.dtype, source.norm()

    @abc.abstractmethod
    def overlaps(self, terms: Terms, depth: int) -> Overlaps:
        """Those with the terms. Any `depth` but 0 allows all derivatives, and 2 expects them."""

    @abc.abstractmethod
    def discarded(self, terms: Terms, coefficients: Array) -> float | None:
        """The squared distance to a sum, added up entry by entry; None if that is too dear."""

    @abc.abstractmethod
    def guesses(
        self, terms: Terms, coefficients: Array, rng: np.random.Generator
    ) -> Iterator[Sequence[Array]]:
        """Endlessly, the factors of a determinant that may be close to what a sum leaves."""

    @abc.abstractmethod
    def largest(self, count: int) -> list[Array]:
        """For each factor, the sets of indices of at most this many largest entries."""

    @abc.abstractmethod
    def entries(self, terms: int) -> int:
        """Roughly the most numbers that the methods above hold during a solve."""

    def single(self) -> Cost[Any]:
        """The input's own cost of one determinant, which has its own starts and proofs."""
        if len(self.particles) == 1:
            return self.source.cost(self.particles[0])
        return self.source.cost((self.particles[0], self.particles[1]), "unrestricted")

    @property
    def coarse(self) -> "Target":
        """A cheaper stand-in, on which the starts are compared."""
        return self


def largest_places(values: Array, count: int) -> Array:
    first = max(values.size - count, 0)
    return np.argpartition(np.abs(values), first, axis=None)[first:]


class Residual(Target):
    """What a sum leaves of a target, over its norm `error`. It is never formed."""

    def __init__(self, whole: Target, terms: Terms, coefficients: Array, error: float) -> None:
        super().__init__(whole.source, whole.n, whole.particles, whole.size)
        self._whole, self._sum, self._error = whole, (terms, coefficients), error

    def overlaps(self, terms: Terms, depth: int) -> Overlaps:
        return _Remaining(self._whole.overlaps(terms, depth), *self._sum, self._error)

    def discarded(self, terms: Terms, coefficients: Array) -> None:
        return None

    def guesses(
        self, terms: Terms, coefficients: Array, rng: np.random.Generator
    ) -> Iterator[Sequence[Array]]:
        return self._whole.guesses(*self._sum, rng)

    def largest(self, count: int) -> list[Array]:
        return self._whole.largest(count)

    def entries(self, terms: int) -> int:
        return self._whole.entries(terms)


class _Remaining(Overlaps):
    def __init__(self, whole: Overlaps, terms: Terms, coefficients: Array, error: float) -> None:
        self._whole, self._sum, self._error = whole, (terms, coefficients), error
        self.inner, self.outer = whole.inner, whole.outer
        self.values = (whole.values - gram(self.inner, terms) @ coefficients) / error

    @lazy
    def _pairs(self) -> TermPairs:
        return TermPairs(self.inner, *self._sum)

    def slopes(self) -> list[Array]:
        return [x / self._error for x in self.less(self._whole.slopes(), self._pairs.gradient)]

    def product(self, steps: Terms) -> list[Array]:
        changes = self._pairs.changes(self.ambient(steps), both=False)[1]
        return [x / self._error for x in self.less(self._whole.product(steps), changes)]


class Excitations(Overlaps):
    """Overlaps from the single and double excitations of each term, which a dense input gives.

    `splits[factor][term]` is the input with the other factor contracted. With two factors,
    `opposite` has for each term the amplitudes of exciting both, as [J, a, J', b].
    """

    def __init__(self, splits: Sequence[Sequence[Split]], opposite: Sequence[Array] = ()) -> None:
        self._splits, self._opposite = splits, opposite
        self.inner, self.outer = self._stacked("inner"), self._stacked("outer")
        self.values = np.array([parts.core.item() for parts in splits[0]])
        self._signs = [_signs(inner.shape[2]) for inner in self.inner]

    def _stacked(self, name: str) -> list[Array]:
        return [np.array([getattr(parts, name) for parts in each]) for each in self._splits]

    def slopes(self) -> list[Array]:
        pairs = zip(self._stacked("singles"), self._signs, strict=True)
        return [singles.swapaxes(1, 2) @ signs for singles, (signs, _) in pairs]

    @lazy
    def _doubles(self) -> list[Array]:
        """For each term, the matrix with the rows (K, b) and the columns a."""
        stacks = (np.array([parts.outer_doubles() for parts in each]) for each in self._splits)
        return [
            x.swapaxes(2, 3).reshape(len(x), x.shape[1] * x.shape[2], x.shape[3]) for x in stacks
        ]

    @lazy
    def _coupling(self) -> Array:
        first, second = (signs for signs, _ in self._signs)
        blocks = np.tensordot(np.tensordot(np.array(self._opposite), first, (1, 0)), second, (2, 0))
        terms, a, b, i, j = blocks.shape
        return blocks.swapaxes(2, 3).reshape(terms, a * i, b * j)

    def product(self, steps: Terms) -> list[Array]:
        steps, results = [step.conj() for step in steps], []
        for step, doubles, (_, signs) in zip(steps, self._doubles, self._signs, strict=True):
            spread = (step[:, None] @ signs).reshape(*doubles.shape[:2], step.shape[2])
            results.append(doubles.swapaxes(1, 2) @ spread)
        if len(steps) == 2:
            first, second = (x.reshape(len(x), math.prod(x.shape[1:])) for x in steps)
            results[0] += (self._coupling @ second[:, :, None]).reshape(steps[0].shape)
            results[1] += (first[:, None] @ self._coupling).reshape(steps[1].shape)
        return results


@functools.cache
def _signs(particles: int) -> tuple[Array, Array]:
    """The entries [J, i] and [K, j, i] of the determinant whose sets end in i, and in i and j."""
    single = unfold(np.ones(1), particles, particles) if particles else np.zeros((0, 0))
    if particles < 2:
        return single, np.zeros((0, particles, particles))
    return single, np.ascontiguousarray(unfold(single, particles, particles - 1).swapaxes(1, 2))
