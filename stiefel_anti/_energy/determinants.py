"""The determinants of a few orbitals, and what a Hamiltonian does among them.

A core is a matrix of alpha strings by beta strings; without spin it has one column. Integrals and
density matrices are in chemists' order, so that <H> = sum D h + sum G g / 2.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stiefel_anti._energy.eigen import pair_spectrum
from stiefel_anti._kernels import colex, removals, transforms
from stiefel_anti._kernels.removals import Removals, removal
from stiefel_anti._support.typing import Array

# With fewer strings of the other spin, leaving out the filled orbitals makes the products too thin.
_THIN = 12


class Integrals(NamedTuple):
    """h[p, q] and g[p, q, r, s] = (pq|rs) in some orbitals, and a constant energy."""

    one: Array
    two: Array
    constant: float = 0.0


class Densities(NamedTuple):
    """D[p, q] = <p+ q> and G[p, q, r, s] = <p+ r+ s q>, summed over spin."""

    one: Array
    two: Array

    def natural_pairs(self) -> tuple[Array, Array]:
        """Their occupations, and the pairs as matrices of shape (pairs, rank, rank)."""
        weights, pairs = pair_spectrum(self.two.transpose(1, 3, 0, 2))
        used = weights > 1e-15 * weights.max()
        return weights[used], pairs[used]


class _Part(NamedTuple):
    """A term of the Hamiltonian: its particles, and whether it acts on the transposed core."""

    kind: str  # "single", "like" spins or "unlike" spins
    tables: Removals
    labels: tuple[int, int]
    transposed: bool


class Determinants:
    """All ways to put (alpha, beta) particles into `rank` orbitals."""

    def __init__(self, rank: int, particles: tuple[int, int]) -> None:
        self.rank, self.particles, self.count = rank, particles, sum(particles)
        self.shape = colex.count(rank, particles[0]), colex.count(rank, particles[1])
        self.size = math.prod(self.shape)

    def table_bytes(self) -> int:
        """What the tables of removals take."""
        ways = (1 + count * (count + 1) // 2 for count in self.particles)
        return 9 * sum(each * strings for each, strings in zip(ways, self.shape, strict=True))

    def work(self) -> float:
        """Roughly the multiplications in one product."""
        (alpha, beta), rank = self.particles, self.rank
        like = sum(math.comb(k, 2) * math.comb(rank - k + 2, 2) for k in self.particles)
        unlike = alpha * beta * rank**2 * (rank - alpha + 1) / (rank - beta + 1)
        return float(self.size) * (1 + like + unlike) if self.size < 1e200 else math.inf

    def operator(self, integrals: Integrals, spin_penalty: float = 0.0) -> Callable[..., Array]:
        """The product of a core with H + spin_penalty (S^2 less its lowest possible value).

        The constant of the integrals is left out. A `rough` product is in single precision.
        """
        parts = _parts(self.rank, self.particles)
        pairs = with_one_body(integrals, self.count) if self.count > 1 else integrals.one
        matrices = {kind: _as_matrix(kind, pairs) for kind in {part.kind for part in parts}}
        if spin_penalty and min(self.particles):
            # S^2 less its lowest value is min(alpha, beta) less the swaps of unlike particles.
            p, q = np.indices((self.rank, self.rank))
            matrices["unlike"][p, q, q, p] -= spin_penalty
            matrices["unlike"][p, q, p, q] += spin_penalty / max(self.particles)

        def product(core: Array, rough: bool = False) -> Array:
            total: Array = np.zeros(self.shape, np.result_type(core, pairs))
            for kind, tables, labels, transposed in parts:
                strings, out = (core.T, total.T) if transposed else (core, total)
                matrix = matrices[kind].reshape(2 * labels)
                out += removals.applied(matrix, strings, tables, tables, strings.shape, rough)
            return total

        return product

    def densities(self, bra: Array, ket: Array, rough: bool = False) -> Densities:
        """The Hermitian parts of the density matrices between two cores."""
        rank, sums = self.rank, dict[str, Array]()
        for kind, tables, labels, transposed in _parts(rank, self.particles):
            pair = (bra.T, ket.T) if transposed else (bra, ket)
            found = removals.density(*pair, tables, labels, rough).reshape(math.prod(labels), -1)
            sums[kind] = sums.get(kind, 0) + (found + found.conj().T) / 2
        two = np.zeros((rank,) * 4, np.result_type(bra, ket))
        if "single" in sums:
            return Densities(sums["single"].T, two)
        if "unlike" in sums:
            two += sums["unlike"].reshape(two.shape).transpose(2, 0, 3, 1)
        if "like" in sums:
            direct, crossed = _pair_places(rank)
            two.ravel()[direct] += sums["like"]
            two.ravel()[crossed] -= sums["like"]
        two = two + two.transpose(2, 3, 0, 1)
        return Densities(np.einsum("pqrr->pq", two) / (self.count - 1), two)

    def diagonal(self, integrals: Integrals, spin_penalty: float = 0.0) -> Array:
        """The diagonal of `operator`, shaped like a core."""
        own = integrals.one.diagonal().real
        coulomb = np.einsum("ppqq->pq", integrals.two).real
        like = (coulomb - np.einsum("pqqp->pq", integrals.two).real) / 2
        alpha, beta = self.occupancies()
        rows, columns = (each @ own + np.sum(each @ like * each, axis=1) for each in (alpha, beta))
        unlike = alpha @ (coulomb - spin_penalty * np.eye(self.rank)) @ beta.T
        return np.asarray(unlike + rows[:, None] + (columns + spin_penalty * min(self.particles)))

    def occupancies(self) -> tuple[Array, Array]:
        """Which orbitals each alpha string fills, and each beta string."""
        return _occupancy(self.rank, self.particles[0]), _occupancy(self.rank, self.particles[1])

    def padded(self, core: Array) -> Array:
        """A core of fewer orbitals as one of these; colex order puts its strings first."""
        out = np.zeros(self.shape, core.dtype)
        out[: core.shape[0], : core.shape[1]] = core
        return out

    def mapped(self, core: Array, matrix: Array) -> Array:
        """A matrix of shape (m, rank) applied to every particle."""
        for particles in self.particles:
            if particles:
                core = transforms.transformed(np.ascontiguousarray(core), particles, matrix)
            core = core.T
        return core

    def moved_once(self, matrix: Array, core: Array) -> Array:
        """The product of a core with the one-body operator that has this matrix."""
        total: Array = np.zeros(self.shape, np.result_type(matrix, core))
        for spin, strings, out in ((0, core, total), (1, core.T, total.T)):
            if self.particles[spin]:
                tables = _tables(self.rank, self.particles, spin, (1, 0))
                operator = matrix.T[None, :, None, :]
                out += removals.applied(operator, strings, tables, tables, strings.shape)
        return total

    def escaped(self, one: Array, two: Array, core: Array, spin: int) -> Array:
        """The part of H core in which one particle of a spin is in an orbital a outside.

        `one` is h[a, q] and `two` is (aq|rs). The axes of the result are the strings of the other
        spin, then a, then the remaining strings of this spin.
        """
        rank, outside = self.rank, len(one)
        own, other = self.particles[spin], self.particles[1 - spin]
        strings = core if spin else core.T
        shape = len(strings) * outside, colex.count(rank, own - 1)

        def part(operator: Array, from_other: int, from_own: int) -> Array:
            rows = removal(rank, other, from_other)
            source = rows, removal(rank, own, from_own)
            target = rows.beside(outside), removal(rank, own - 1, from_own - 1)
            return removals.applied(operator, strings, source, target, shape)

        total = part(one.T[:, None, None, :], 0, 1)
        if other:
            total += part(two.transpose(1, 3, 2, 0).reshape(rank, rank, 1, -1), 1, 1)
        if own > 1:
            high, low = np.tril_indices(rank, -1)
            total += part(
                (two[:, high, :, low] - two[:, low, :, high]).swapaxes(1, 2)[:, None], 0, 2
            )
        return total.reshape(len(strings), outside, -1)


def with_one_body(integrals: Integrals, particles: int) -> Array:
    """Each particle is in `particles - 1` pairs, which can share its own energy among them."""
    share, index = integrals.one / (particles - 1), np.arange(len(integrals.one))
    pairs = integrals.two.astype(np.result_type(share, integrals.two), order="C")
    pairs[:, :, index, index] += share[:, :, None]
    pairs[index, index] += share
    return pairs


def _as_matrix(kind: str, integrals: Array) -> Array:
    """The operator with the labels that it takes in front of those that it gives."""
    if kind == "single":
        return integrals.T
    if kind == "unlike":
        return np.ascontiguousarray(integrals.transpose(1, 3, 0, 2))
    direct, crossed = _pair_places(len(integrals))
    return np.asarray(integrals.take(direct) - integrals.take(crossed))


@functools.lru_cache(maxsize=8)
def _pair_places(rank: int) -> tuple[Array, Array]:
    """Where (pq|rs) and (ps|rq) are in the flat integrals, at [pair q > s, pair p > r]."""
    p, r = np.tril_indices(rank, -1)
    q, s, shape = p[:, None], r[:, None], (rank,) * 4
    return np.ravel_multi_index((p, q, r, s), shape), np.ravel_multi_index((p, s, r, q), shape)


@functools.lru_cache(maxsize=8)
def _occupancy(rank: int, particles: int) -> Array:
    return removals.occupancy(rank, particles).astype(float)


def _tables(rank: int, particles: tuple[int, int], spin: int, removed: tuple[int, int]) -> Removals:
    """Those for a core whose rows are the strings of this spin."""
    rows = removal(rank, particles[spin], removed[0])
    return rows, removal(rank, particles[1 - spin], removed[1])


@functools.lru_cache(maxsize=4)
def _parts(rank: int, particles: tuple[int, int]) -> list[_Part]:
    if sum(particles) == 1:
        spin = particles.index(1)
        return [_Part("single", _tables(rank, particles, spin, (1, 0)), (1, rank), bool(spin))]
    parts, pairs = [], math.comb(rank, 2)
    if min(particles):
        parts.append(_Part("unlike", _tables(rank, particles, 0, (1, 1)), (rank, rank), False))
    for spin in (0, 1):
        if particles[spin] < 2:
            continue
        if math.comb(rank, particles[1 - spin]) >= _THIN:
            tables = _tables(rank, particles, spin, (2, 0))
            parts.append(_Part("like", tables, (1, pairs), bool(spin)))
        else:
            tables = _tables(rank, particles, 1 - spin, (0, 2))
            parts.append(_Part("like", tables, (pairs, 1), not spin))
    return parts
