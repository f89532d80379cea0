"""The energy of orbitals, and of cores in them, with its derivatives.

Orbitals and flat cores are rows here. With the cores' mean density matrices D and G,

    E = sum D[p, q] h[p, q] + sum G[p, q, r, s] (pq|rs) / 2,
    dE / d orbital p = 2 (sum D[p, q] h u_q + sum G[p, q, r, s] (.q|rs)),
    dE / d core = 2 H core / states.
"""

from typing import NamedTuple

import numpy as np

from stiefel_anti._core.expansion import EPSILON
from stiefel_anti._energy.ansatz import Ansatz
from stiefel_anti._energy.determinants import Densities, Integrals
from stiefel_anti._energy.eigen import lowest_rows
from stiefel_anti._energy.interactions import Derivative
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array

# No determinant is taken to lie less than this share of the gap above a state.
_LEAST_EXCITATION = 0.3
# Occupations below this are rounding.
EMPTY = 1e-12
# An orbital counts as full with this share of the largest occupation.
_FULL = 0.75


class Orbitals:
    """The Hamiltonian in some orthonormal orbitals."""

    def __init__(self, ansatz: Ansatz, rows: Array) -> None:
        self.ansatz, self.rows = ansatz, np.ascontiguousarray(rows)
        self.images = ansatz.terms.one_body.apply(self.rows)
        self.fields = ansatz.terms.interaction.fields(self.rows)
        self.whole = Integrals(self.rows.conj() @ self.images.T, self.fields.integrals)
        self.active = ansatz.active(self.whole)
        self._operator = ansatz.determinants.operator(self.active, ansatz.spin_penalty)

    def apply(self, cores: Array, rough: bool = False) -> Array:
        """H times each core, without the constant."""
        shape = self.ansatz.determinants.shape
        return np.array([self._operator(core.reshape(shape), rough).ravel() for core in cores])

    def excitations(self, levels: Array) -> Array:
        """For each level a positive diagonal that is near H less that level."""
        lowest = np.minimum(levels, self.diagonal.min())[:, None]
        return np.asarray(self.diagonal - lowest + _LEAST_EXCITATION * self.ansatz.gap)

    @lazy
    def diagonal(self) -> Array:
        return self.ansatz.determinants.diagonal(self.active, self.ansatz.spin_penalty).ravel()

    def lowest_cores(self, start: Array, gain: float, steps: int) -> Array:
        """Improve cores until they expect to gain this share of the gap."""
        return lowest_rows(
            self.apply,
            lambda residuals, levels, _: residuals / self.excitations(levels),
            start,
            self.ansatz.states,
            gain=lambda _: gain * self.ansatz.gap,
            steps=steps,
        )[1]

    def fock(self, density: Array) -> Array:
        """The mean field of the whole D among these orbitals, averaged over the spins."""
        two, filled = self.whole.two, self.ansatz.ncore + min(self.ansatz.particles)
        exchange = np.einsum("psrq,rs->pq", two, density) * (0.5 if filled else 1.0)
        return np.asarray(self.whole.one + np.tensordot(two, density, 2) - exchange)


class Natural(NamedTuple):
    """Combinations of the orbitals as rows, their occupations, and those times their levels."""

    turn: Array
    occupations: Array
    energies: Array


class Evaluation:
    """Orthonormal cores in some orbitals."""

    def __init__(self, orbitals: Orbitals, cores: Array) -> None:
        self.orbitals, self.ansatz = orbitals, orbitals.ansatz
        self.cores = np.ascontiguousarray(cores)
        self.images = orbitals.apply(self.cores)
        self.levels = _hermitian(self.images @ self.cores.conj().T)
        self.electronic = float(np.trace(self.levels).real) / len(cores) + orbitals.active.constant

    @classmethod
    def at(cls, ansatz: Ansatz, point: list[Array]) -> "Evaluation":
        return cls(Orbitals(ansatz, point[0].T), point[1].T)

    @property
    def point(self) -> list[Array]:
        return [self.orbitals.rows.T.copy(), self.cores.T.copy()]

    @lazy
    def rounding(self) -> float:
        """How much rounding changes the energy."""
        whole, one_body = self.orbitals.whole, self.ansatz.terms.one_body
        count = 2 * self.ansatz.ncore + sum(self.ansatz.particles)
        each = 2 * np.abs(whole.one).max() + count * np.abs(whole.two).max()
        return EPSILON * count * float(each + one_body.bound / one_body.n)

    @lazy
    def active_densities(self) -> Densities:
        return self._mean_densities(self.cores)

    @lazy
    def densities(self) -> Densities:
        return self.ansatz.with_core(self.active_densities)

    @lazy
    def _force(self) -> tuple[Array, Derivative]:
        force, derivative = self.orbitals.fields.force(self.densities.two)
        return force + self.densities.one @ self.orbitals.images, derivative

    @lazy
    def multipliers(self) -> Array:
        """Lagrange's, for the orthonormality of the orbitals: the generalised Fock matrix."""
        return _hermitian(self._force[0] @ self.orbitals.rows.conj().T)

    @lazy
    def gradient(self) -> tuple[Array, Array]:
        """The Riemannian one, for the orbitals and for the cores."""
        orbitals = self._force[0] - self.multipliers @ self.orbitals.rows
        return 2 * orbitals, 2 / len(self.cores) * (self.images - self.levels @ self.cores)

    def hessian(self, moves: Array, changes: Array, rough: bool = False) -> tuple[Array, Array]:
        """The Riemannian one, times tangent moves of the orbitals and changes of the cores.

        A `rough` product takes its sums over determinants in single precision.
        """
        ansatz, orbitals, space = self.ansatz, self.orbitals, self.ansatz.determinants
        half = self._mean_densities(changes, rough)
        density = ansatz.with_core(Densities(2 * half.one, 2 * half.two), weight=0.0)
        two, force = self._force[1](moves, density.two)
        force += density.one @ orbitals.images - self.multipliers @ moves
        force += self.densities.one @ ansatz.terms.one_body.apply(moves)
        one = 2 * _hermitian(moves.conj() @ orbitals.images.T)
        changed = space.operator(ansatz.active(Integrals(one, two)))
        images = orbitals.apply(changes, rough) - self.levels @ changes
        for image, core in zip(images, self.cores, strict=True):
            image += changed(core.reshape(space.shape), rough).ravel()
        return 2 * tangent(orbitals.rows, force), 2 / len(images) * tangent(self.cores, images)

    @lazy
    def natural(self) -> Natural:
        """Natural orbitals, the fullest first. The full ones, which nearly tie, go by level."""
        occupations, vectors = np.linalg.eigh(-self.densities.one)
        full = vectors[:, : np.count_nonzero(occupations <= _FULL * occupations[0])]
        full[:] = full @ np.linalg.eigh(full.conj().T @ self.multipliers @ full)[1]
        turn = vectors.conj().T
        occupations = np.sum(turn @ self.densities.one * vectors.T, axis=1).real
        energies = np.sum(turn @ self.multipliers * vectors.T, axis=1).real
        return Natural(turn, np.maximum(occupations, 0), energies)

    def removal_levels(self, floor: float) -> Array:
        """The levels of the natural orbitals. Occupations below `floor` tell nothing of them."""
        _, occupations, energies = self.natural
        telling = occupations >= 0.1 * occupations.max()
        highest = np.max(energies[telling] / occupations[telling])
        levels = (energies + floor * (highest - self.ansatz.gap)) / (occupations + floor)
        return np.asarray(np.minimum(levels, highest))

    @lazy
    def field(self) -> Array:
        """What one particle feels of all others, without exchange, after Fermi and Amaldi."""
        count = 2 * self.ansatz.ncore + sum(self.ansatz.particles)
        return self.orbitals.fields.hartree(self.densities.one * (1 - 1 / count))

    def _mean_densities(self, others: Array, rough: bool = False) -> Densities:
        space = self.ansatz.determinants
        pairs = zip(*(x.reshape(-1, *space.shape) for x in (self.cores, others)), strict=True)
        ones, twos = zip(*(space.densities(bra, ket, rough) for bra, ket in pairs), strict=True)
        return Densities(sum(ones[1:], ones[0]) / len(ones), sum(twos[1:], twos[0]) / len(twos))


def turned(ansatz: Ansatz, point: list[Array], unitary: Array) -> list[Array]:
    """The same states, with the active orbitals multiplied by a unitary."""
    factor, space = point[0].copy(), ansatz.determinants
    factor[:, ansatz.ncore :] = factor[:, ansatz.ncore :] @ unitary
    cores = [
        space.mapped(core.reshape(space.shape), unitary.conj().T).ravel() for core in point[1].T
    ]
    return [factor, np.column_stack(cores)]


def tangent(rows: Array, vectors: Array) -> Array:
    """The projection onto the directions that keep orthonormal rows so."""
    return np.asarray(vectors - _hermitian(vectors @ rows.conj().T) @ rows)


def _hermitian(matrix: Array) -> Array:
    return np.asarray((matrix + matrix.conj().T) / 2)
