"""The energy of a pair of particles: a number for every two points, or four-index integrals.

Orbitals are rows here, and (pq|rs) has the conjugates of p and r.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from stiefel_anti._energy.grid import Grid
from stiefel_anti._energy.one_body import matrix_arrays
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array

# From changes of the orbitals and of G to those of the integrals and of the force.
Derivative = Callable[[Array, Array], tuple[Array, Array]]


class Fields(abc.ABC):
    """An interaction as some orbitals p, q, r, s see it. A dot stands for any point or row."""

    @property
    @abc.abstractmethod
    def integrals(self) -> Array:
        """(pq|rs)."""

    @abc.abstractmethod
    def force(self, density: Array) -> tuple[Array, Derivative]:
        """For each p, the sum of G[p, q, r, s] (.q|rs): half the gradient of the pair energy."""

    @abc.abstractmethod
    def hartree(self, density: Array) -> Array:
        """The sum of D[r, s] (..|rs), as a diagonal or as a matrix."""

    @abc.abstractmethod
    def diagonals(self, others: Array) -> tuple[Array, Array]:
        """(aa|pp) and (ap|pa) for other orbitals a."""

    @abc.abstractmethod
    def exchange(self, first: Array, second: Array) -> Array:
        """(ap|bq) for a among the first orbitals and b among the second."""

    @abc.abstractmethod
    def scattered(self, pairs: Array, partners: Array) -> Array:
        """For each j, the sum of pairs[j, p, q] (.p|bq), where b is partners[j]."""


class Interaction(abc.ABC):
    """An operator on two particles that is symmetric in them."""

    @abc.abstractmethod
    def fields(self, orbitals: Array) -> Fields:
        """What the energy and its derivatives need of it at these orbitals."""

    @abc.abstractmethod
    def work(self, rank: int) -> float:
        """Roughly the multiplications that `fields` takes."""

    @abc.abstractmethod
    def entries(self, rank: int) -> int:
        """Roughly how many numbers `fields` and its derivatives hold."""

    @abc.abstractmethod
    def to_arrays(self) -> dict[str, ArrayLike]:
        """Its members of a file."""


class Pointwise(Interaction):
    """Two particles at the points x and y have the real energy w[x, y].

    Without `has_contact`, w[x, x] is not defined, and holds a stand-in that like spins never feel.
    """

    n: int
    has_contact: bool

    @abc.abstractmethod
    def potentials(self, densities: Array) -> Array:
        """w times each row."""

    @abc.abstractmethod
    def between(self, first: Array, second: Array) -> Array:
        """w at these indices, which broadcast."""

    def fields(self, orbitals: Array) -> Fields:
        return _PointwiseFields(self, orbitals)

    def work(self, rank: int) -> float:
        return self.n * rank**2 * (rank**2 / 2 + 200.0)

    def entries(self, rank: int) -> int:
        return 16 * self.n * rank**2


class PairMatrix(Pointwise):
    """w as a dense or a sparse matrix."""

    def __init__(self, matrix: Any, has_contact: bool) -> None:
        self._matrix, self.n, self.has_contact = matrix, matrix.shape[0], has_contact

    def potentials(self, densities: Array) -> Array:
        return np.asarray(densities @ self._matrix)

    def between(self, first: Array, second: Array) -> Array:
        first, second = np.broadcast_arrays(first, second)
        return np.asarray(self._matrix[first.ravel(), second.ravel()]).reshape(first.shape)

    def to_arrays(self) -> dict[str, ArrayLike]:
        return matrix_arrays("interaction", self._matrix) | {"has_contact": self.has_contact}


class Convolution(Pointwise):
    """w that depends on how many steps apart two points are along each axis, as `by_steps` says."""

    def __init__(self, grid: Grid, by_steps: Array, has_contact: bool) -> None:
        self._grid, self._by_steps = grid, by_steps
        self.n, self.has_contact = by_steps.size, has_contact
        # On a circle of twice the length, no point feels another the wrong way round.
        self._lengths = [scipy.fft.next_fast_len(2 * size - 1, real=True) for size in grid.shape]
        steps = [np.minimum(np.arange(m), m - np.arange(m)) for m in self._lengths]
        within = [np.minimum(each, size - 1) for each, size in zip(steps, grid.shape, strict=True)]
        self._spectrum = scipy.fft.rfftn(by_steps[np.ix_(*within)]).real

    def potentials(self, densities: Array) -> Array:
        return self._grid.in_batches(self._convolved, densities)

    def _convolved(self, block: Array) -> Array:
        """One axis at a time, so that no line of padding alone is transformed."""
        *leading, last = self._lengths
        block = scipy.fft.rfft(block, last)
        for axis, length in enumerate(leading, start=1):
            block = scipy.fft.fft(block, length, axis, overwrite_x=True)
        block *= self._spectrum
        for axis, size in enumerate(self._grid.shape[:-1], start=1):
            block = scipy.fft.ifft(block, axis=axis, overwrite_x=True)
            block = block[(slice(None),) * axis + (slice(size),)]
        return np.asarray(scipy.fft.irfft(block, last)[..., : self._grid.shape[-1]])

    def between(self, first: Array, second: Array) -> Array:
        # Not np.unravel_index, which in NumPy 2.4 is wrong for a long column of indices.
        places = np.indices(self._grid.shape).reshape(-1, self.n)
        return np.asarray(self._by_steps[tuple(abs(axis[first] - axis[second]) for axis in places)])

    def to_arrays(self) -> dict[str, ArrayLike]:
        return {"interaction_by_steps": self._by_steps, "has_contact": self.has_contact}


class _PointwiseFields(Fields):
    """Everything follows from the potential of each product of two orbitals."""

    def __init__(self, interaction: Pointwise, orbitals: Array) -> None:
        self._interaction, self._orbitals = interaction, orbitals
        self._is_real = orbitals.dtype.kind != "c"
        self._first, self._second, self._where = _pairs(len(orbitals), self._is_real)
        self._products = orbitals.conj()[self._first] * orbitals[self._second]
        self._potentials = interaction.potentials(self._products)

    @lazy
    def integrals(self) -> Array:
        return self._unpacked(self._products @ self._potentials.T)

    def force(self, density: Array) -> tuple[Array, Derivative]:
        orbitals, folded = self._orbitals, self._fold(density)
        mean_fields = (folded @ self._potentials)[self._where]

        def derivative(change: Array, density_change: Array) -> tuple[Array, Array]:
            products = change.conj()[self._first] * orbitals[self._second]
            products += orbitals.conj()[self._first] * change[self._second]
            half = products @ self._potentials.T
            fields = folded @ self._interaction.potentials(products)
            fields += self._fold(density_change) @ self._potentials
            force = _contracted(mean_fields, change) + _contracted(fields[self._where], orbitals)
            return self._unpacked(half + half.T), force

        return _contracted(mean_fields, orbitals), derivative

    def hartree(self, density: Array) -> Array:
        return np.asarray(self._fold_last(density) @ self._potentials).real

    def diagonals(self, others: Array) -> tuple[Array, Array]:
        coulomb = np.abs(others) ** 2 @ self._potentials[self._where.diagonal()].real.T
        products = (others.conj()[:, None] * self._orbitals).reshape(-1, others.shape[1])
        exchange = np.sum(products.conj() * self._interaction.potentials(products), axis=1).real
        return coulomb, exchange.reshape(coulomb.shape)

    def exchange(self, first: Array, second: Array) -> Array:
        rank, n = self._orbitals.shape
        left, right = ((x.conj()[:, None] * self._orbitals).reshape(-1, n) for x in (first, second))
        packed = self._interaction.potentials(left) @ right.T
        return np.asarray(packed).reshape(len(first), rank, len(second), rank)

    def scattered(self, pairs: Array, partners: Array) -> Array:
        products = (pairs @ self._orbitals) * partners.conj()[:, None]
        potentials = self._interaction.potentials(products.reshape(-1, products.shape[-1]))
        return _contracted(potentials.reshape(products.shape), self._orbitals)

    def _unpacked(self, packed: Array) -> Array:
        where = self._where.ravel()
        return packed.take(where, axis=0).take(where, axis=1).reshape(2 * self._where.shape)

    def _fold(self, density: Array) -> Array:
        return self._fold_last(density[self._first, self._second])

    def _fold_last(self, density: Array) -> Array:
        """The last two axes as one, in which real pairs rs and sr are added."""
        folded = density[..., self._first, self._second]
        if self._is_real:
            folded += density[..., self._second, self._first] * (self._first != self._second)
        return np.asarray(folded)


def _contracted(fields: Array, orbitals: Array) -> Array:
    return np.asarray(np.einsum("pqx,qx->px", fields, orbitals))


@functools.lru_cache(maxsize=16)
def _pairs(rank: int, symmetric: bool) -> tuple[Array, Array, Array]:
    """The two indices of each pair that is kept, and where each of all pairs is among those."""
    first, second = np.tril_indices(rank) if symmetric else np.indices((rank, rank)).reshape(2, -1)
    where = np.empty((rank, rank), dtype=np.intp)
    where[second, first] = where[first, second] = np.arange(len(first))
    return first, second, where


class FourIndex(Interaction):
    """Real integrals (ab|cd) with all eight symmetries, held as [pair a >= b, c, d]."""

    def __init__(self, by_pairs: Array, n: int) -> None:
        """`by_pairs` is the symmetric matrix [a >= b, c >= d]."""
        self.n, self._integrals = n, by_pairs.take(_pairs(n, True)[2], axis=1)

    def fields(self, orbitals: Array) -> Fields:
        return _FourIndexFields(self._integrals, orbitals)

    def work(self, rank: int) -> float:
        return self.n**2 * rank * (self.n**2 / 2 + 2.0 * self.n * rank + 4.0 * rank**2)

    def entries(self, rank: int) -> int:
        return self.n**3 * rank + 8 * self.n**2 * rank**2

    def to_arrays(self) -> dict[str, ArrayLike]:
        first, second, _ = _pairs(self.n, True)
        rows = (pair[first[: k + 1], second[: k + 1]] for k, pair in enumerate(self._integrals))
        return {"two_body": np.concatenate(list(rows))}


class _FourIndexFields(Fields):
    """Everything follows from the integrals with two indices in the orbitals, which are real."""

    def __init__(self, integrals: Array, orbitals: Array) -> None:
        (rank, n), self._orbitals = orbitals.shape, orbitals
        self._where = _pairs(n, True)[2]
        self._quarter = (integrals.reshape(-1, n) @ orbitals.T).reshape(-1, n, rank)  # (ab|cs)
        self._coulomb = (orbitals @ self._quarter)[self._where].reshape(n, n, -1)  # (ab|rs)
        self._three = orbitals @ self._coulomb  # (aq|rs)

    @lazy
    def integrals(self) -> Array:
        return self._in_orbitals(self._orbitals, self._three)

    def force(self, density: Array) -> tuple[Array, Derivative]:
        def derivative(change: Array, density_change: Array) -> tuple[Array, Array]:
            crossed = change @ self._exchange
            three = change @ self._coulomb
            three += (crossed + crossed.swapaxes(2, 3)).reshape(three.shape)
            integrals = self._in_orbitals(change, self._three)
            integrals += self._in_orbitals(self._orbitals, three)
            return integrals, self._force(density, three) + self._force(density_change, self._three)

        return self._force(density, self._three), derivative

    def hartree(self, density: Array) -> Array:
        return np.asarray(self._coulomb @ density.ravel())

    def diagonals(self, others: Array) -> tuple[Array, Array]:
        own = (
            self._coulomb[:, :, :: len(self._orbitals) + 1],
            np.einsum("apbp->abp", self._exchange),
        )
        coulomb, exchange = (np.einsum("xap,ax->ap", others @ each, others) for each in own)
        return coulomb, exchange

    def exchange(self, first: Array, second: Array) -> Array:
        return np.tensordot(first, second @ self._exchange, 1)

    def scattered(self, pairs: Array, partners: Array) -> Array:
        return np.asarray(np.einsum("apjq,jpq->ja", partners @ self._exchange, pairs))

    @lazy
    def _exchange(self) -> Array:
        """(aq|cs)."""
        rank, n = self._orbitals.shape
        flat = self._quarter.reshape(-1, n * rank)
        return np.array([self._orbitals @ flat[row] for row in self._where]).reshape(
            n, rank, n, rank
        )

    @staticmethod
    def _in_orbitals(orbitals: Array, three: Array) -> Array:
        return np.asarray(orbitals @ three.reshape(len(three), -1)).reshape((len(orbitals),) * 4)

    @staticmethod
    def _force(density: Array, three: Array) -> Array:
        return np.asarray(density.reshape(len(density), -1) @ three.reshape(len(three), -1).T)
