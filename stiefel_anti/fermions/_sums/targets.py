"""Dense wave functions and lists of determinants as the targets of sums."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stiefel_anti._core import bases
from stiefel_anti._kernels import colex, strings, transforms
from stiefel_anti._kernels.cofactors import WIDTH, derivatives
from stiefel_anti._kernels.minors import Minors
from stiefel_anti._kernels.split import Split, split_by_rotations
from stiefel_anti._kernels.threads import parallel_map
from stiefel_anti._sums.pairs import Terms
from stiefel_anti._sums.target import Excitations, Overlaps, Target, largest_places
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states.dense import WaveFunction
from stiefel_anti.fermions._states.projection import StringMatrix, squared_distance
from stiefel_anti.fermions._states.sparse import SparseWaveFunction

# The distance to a list is added up if a spin has at most this many strings in all.
_MOST_STRINGS = 2**18
# For that, the list's own strings must also make at most this many pairs, or be mostly paired.
_MOST_PAIRS = 2**24
# Starts are compared on this many of the largest determinants of a long list.
_COARSE = 4000
# They stand in for the list only if they hold this share.
_MOST_OF_THE_WEIGHT = 0.9
# Up to this size one pass gives all second derivatives in the time of a few Hessian products.
_MOST_UNKNOWNS = 1000
# A shorter list is done before another thread has woken.
_THREADED = 2000


def all_minors(stack: Array) -> Array:
    """The minors of each matrix of a stack over all strings, as the columns of a matrix."""
    terms, norb, electrons = stack.shape
    minors = np.empty((terms, math.comb(norb, electrons)), stack.dtype)
    for row, columns in zip(minors, stack, strict=True):
        row[:] = transforms.expanded(np.ones(1, stack.dtype), electrons, columns)
    return minors.T


class DenseTarget(Target):
    def __init__(self, state: WaveFunction) -> None:
        super().__init__(state, state.norb, state.nelec, state.matrix.size)
        self._state = state

    def largest(self, count: int) -> list[Array]:
        matrix = self._state.matrix
        places = np.unravel_index(largest_places(matrix, count), matrix.shape)
        return [colex.index_sets(self.n, *own) for own in zip(self.particles, places, strict=True)]

    def entries(self, terms: int) -> int:
        excitations = (self.n * sum(self.particles)) ** 2
        return 6 * self.size + terms * (3 * sum(self._state.matrix.shape) + excitations)

    def overlaps(self, terms: Terms, depth: int) -> Excitations:
        each = [self._split(up, down, 2 if depth else 0) for up, down in zip(*terms, strict=True)]
        alpha, beta, opposite = zip(*each, strict=True)
        return Excitations([alpha, beta], opposite)

    def _split(self, alpha: Array, beta: Array, depth: int) -> tuple[Split, Split, Array]:
        """Each spin's excitations, and those of both at once."""
        up = split_by_rotations(self._state.matrix, self.particles[0], self.norm, alpha, depth)
        width = up.core.shape[1]
        rows = np.vstack([up.core, up.singles.reshape(-1, width)])
        down = split_by_rotations(rows.T, self.particles[1], 1.0, beta, depth)
        minors = all_minors(down.inner[None])[:, 0].conj()
        both = down.singles[..., 1:] if depth >= 2 else down.singles[:0, :, 1:]
        return (
            up._replace(
                core=down.core[0, :1], singles=up.singles @ minors, doubles=up.doubles @ minors
            ),
            down._replace(singles=down.singles[..., 0], doubles=down.doubles[..., 0]),
            np.moveaxis(both, 2, 0).reshape(*up.singles.shape[:2], *both.shape[:2]),
        )

    def discarded(self, terms: Terms, coefficients: Array) -> float:
        alpha, beta = map(all_minors, terms)
        return squared_distance(self._state.matrix, self.norm, alpha * coefficients, beta)

    def guesses(
        self, terms: Terms, coefficients: Array, rng: np.random.Generator
    ) -> Iterator[Sequence[Array]]:
        alpha, beta = map(all_minors, terms)
        matrix = self._state.matrix / self.norm - alpha * coefficients @ beta.T
        residual = WaveFunction(matrix, self.n, self._state.nelec, copy=False)
        cost = DenseTarget(residual if residual.norm() else self._state).single()
        yield cost.start("greedy", seed=rng)
        yield cost.start()
        yield from cost.further_starts(rng)


class ListTarget(Target):
    def __init__(self, state: SparseWaveFunction) -> None:
        super().__init__(state, state.norb, state.nelec, state.ndet)
        self._state = state
        self._matrix = StringMatrix(state.matrix, state.strings, state.norb, self.norm)
        self._unknowns = self.n * sum(self.particles)
        self._has_hessians = max(state.nelec) <= WIDTH and self._unknowns <= _MOST_UNKNOWNS

    def largest(self, count: int) -> list[Array]:
        matrix = self._state.matrix
        places = largest_places(matrix.data, count)
        rows = matrix.indptr.searchsorted(places, "right") - 1
        return [self._sets[0][rows], self._sets[1][matrix.indices[places]]]

    @lazy
    def coarse(self) -> Target:
        if self.size <= 2 * _COARSE:
            return self
        largest = ListTarget(self._state.truncate(_COARSE))
        return largest if (largest.norm / self.norm) ** 2 >= _MOST_OF_THE_WEIGHT else self

    def overlaps(self, terms: Terms, depth: int) -> Overlaps:
        if self._has_hessians:
            return _WithHessians(terms, depth, self._unit, self._sets)
        return _WithProducts(terms, self._matrix)

    def entries(self, terms: int) -> int:
        count, electrons = self._matrix.string_count, max(self.particles)
        common = 7 * self.size + 2 * terms * count
        if self._has_hessians:
            return common + 4 * count * electrons**2 + 4 * terms * self._unknowns**2
        return common + 9 * terms * count * electrons

    @lazy
    def _sets(self) -> list[Array]:
        return [strings.to_sets(own, self.n).astype(np.uint32) for own in self._state.strings]

    @lazy
    def _unit(self) -> Any:
        return self._state.matrix / self.norm

    def discarded(self, terms: Terms, coefficients: Array) -> float | None:
        matrix, most = self._state.matrix, max(math.comb(self.n, x) for x in self.particles)
        if most > _MOST_STRINGS or math.prod(matrix.shape) > max(_MOST_PAIRS, 4 * self.size):
            return None
        inside, outside = [], []
        for stack, own in zip(terms, self._sets, strict=True):
            minors, places = all_minors(stack), colex.positions(own, self.n)
            inside.append(minors[places])
            outside.append(np.delete(minors, places, axis=0))
        # Where the list has no strings, triangular factors have the same norms as the minors.
        a, b, other_a, other_b = (
            np.asarray(np.linalg.qr(x, mode="r")) for x in (*inside, *outside)
        )
        pairs = (a, other_b), (other_a, b), (other_a, other_b)
        blocks = (x * coefficients @ y.T for x, y in pairs)
        beyond = sum(float(np.vdot(block, block).real) for block in blocks)
        return squared_distance(matrix, self.norm, inside[0] * coefficients, inside[1]) + beyond

    def guesses(
        self, terms: Terms, coefficients: Array, rng: np.random.Generator
    ) -> Iterator[Sequence[Array]]:
        """Determinants of the list that the sum misses by much, turned a little at random."""
        entries = self._state.matrix.tocoo()
        missed = entries.data / self.norm
        for coefficient, *term in zip(coefficients, *terms, strict=True):
            up, down = (x.values for x in map(Minors, self._matrix.strings, term, self.particles))
            missed -= (coefficient * up)[entries.row, 0] * down[entries.col, 0]
        squares = np.abs(missed) ** 2 + 1e-100
        place = squares.argmax()
        while True:
            chosen = zip(self._state.strings, (entries.row, entries.col), strict=True)
            yield [self._near(own[index[place]], rng) for own, index in chosen]
            place = rng.choice(len(squares), p=squares / squares.sum())

    def _near(self, string: Array, rng: np.random.Generator) -> Array:
        columns = np.eye(self.n)[:, strings.unpacked(string[None], self.n)[0]]
        noise = bases.gaussian(rng, columns.shape, self.dtype)
        return np.linalg.qr(columns + 0.2 / math.sqrt(noise.size or 1) * noise)[0]


def _complements(terms: Terms) -> Terms:
    return [np.linalg.qr(x, mode="complete")[0][:, :, x.shape[2] :] for x in terms]


class _WithProducts(Overlaps):
    """Every product is a pass over the list."""

    def __init__(self, terms: Terms, matrix: StringMatrix) -> None:
        self.inner, self.outer = terms, _complements(terms)
        nelec = [stack.shape[2] for stack in terms]
        self._each = [matrix.projection([*term], nelec, tied=False) for term in _conjugated(terms)]
        self.values = np.array([each.amplitudes.item() for each in self._each])
        self._one = np.ones((1, 1), self.values.dtype)

    def slopes(self) -> list[Array]:
        by_term = [each.gradient(self._one) for each in self._each]
        return self.outside(map(np.array, zip(*by_term, strict=True)))

    def product(self, steps: Terms) -> list[Array]:
        pairs = zip(self._each, _conjugated(self.ambient(steps)), strict=True)
        by_term = [each.gradient_derivative(self._one, x, 0 * self._one) for each, x in pairs]
        return self.outside(map(np.array, zip(*by_term, strict=True)))


class _WithHessians(Overlaps):
    """One pass over the list gives a term's whole Hessian, which serves many products."""

    def __init__(self, terms: Terms, depth: int, matrix: Any, sets: Sequence[Array]) -> None:
        self.inner, self.outer = terms, _complements(terms)
        self._list = matrix, sets
        self.values, self._gradients, hessians = self._derivatives(depth)
        if depth > 1:
            self._hessians = hessians

    def _derivatives(self, depth: int) -> list[Array]:
        terms = _conjugated(self.inner)
        mapper: Any = parallel_map if self._list[0].nnz >= _THREADED else map
        each = mapper(lambda term: derivatives(*self._list, term, depth), terms)
        return [np.array(part) for part in zip(*each, strict=True)]

    @lazy
    def _hessians(self) -> Array:
        return self._derivatives(2)[2]

    def slopes(self) -> list[Array]:
        return self._by_spin(self._gradients)

    def product(self, steps: Terms) -> list[Array]:
        changes = np.hstack([change.reshape(len(change), -1) for change in self.ambient(steps)])
        return self._by_spin((self._hessians @ changes.conj()[..., None])[..., 0])

    def _by_spin(self, rows: Array) -> list[Array]:
        parts = zip(np.hsplit(rows, [self.inner[0][0].size]), self.inner, strict=True)
        return self.outside(part.reshape(stack.shape) for part, stack in parts)


def _conjugated(terms: Terms) -> list[Sequence[Array]]:
    """The factors term by term."""
    return [*zip(*(stack.conj() for stack in terms), strict=True)]
