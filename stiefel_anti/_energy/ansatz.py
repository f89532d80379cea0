"""The form of a compressed state: its orbitals, its particles, and what it costs to hold one."""

import dataclasses
import math
from typing import Any

import numpy as np

from stiefel_anti._energy.arguments import spin_counts
from stiefel_anti._energy.determinants import Densities, Determinants, Integrals
from stiefel_anti._energy.terms import Terms
from stiefel_anti._support.checks import non_negative, whole_number
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.memory import TooLargeError, require_memory
from stiefel_anti._support.typing import Array

# How many arrays of the size of the cores, and of the integrals, Newton's method holds at once.
_CORES_HELD, _INTEGRALS_HELD = 40, 16
# Random starts draw on twice as many one-body levels as are filled, and this many more.
_SPARE_LEVELS = 6


@dataclasses.dataclass(frozen=True, eq=False)
class Ansatz:
    """`states` orthonormal cores in `rank` active orbitals, beside `ncore` doubly filled ones.

    A point is [factor, cores]: the filled and then the active orbitals, and one core per column.
    """

    terms: Terms
    particles: tuple[int, int]  # in the active orbitals
    has_spin: bool
    rank: int
    ncore: int
    states: int
    gap: float  # the scale of the energy: a typical step from a filled level to an empty one
    lowest: Array  # the lowest orbitals of the one-body term, as rows
    spin_penalty: float = 0.0

    @lazy
    def determinants(self) -> Determinants:
        return Determinants(self.rank, self.particles)

    @property
    def n(self) -> int:
        return self.terms.one_body.n

    @property
    def largest_rank(self) -> int:
        return self.n - self.ncore

    def at_rank(self, rank: int) -> "Ansatz":
        return dataclasses.replace(self, rank=rank)

    def smallest(self) -> "Ansatz":
        """Without a core, at a rank that is exact if the particles do not interact."""
        alpha, beta = (count + self.ncore for count in self.particles)
        rank = min(
            max(alpha, beta) + (0 if self.ncore else self.states - 1), self.ncore + self.rank
        )
        states = 1 if self.ncore else self.states
        return dataclasses.replace(self, particles=(alpha, beta), rank=rank, ncore=0, states=states)

    def work(self) -> float:
        """Roughly the multiplications in one evaluation."""
        orbitals = self.ncore + self.rank
        return self.states * self.determinants.work() + self.terms.interaction.work(orbitals)

    def require_fits(self) -> None:
        """Raise `TooLargeError` with the largest rank that would fit."""
        try:
            self._require_memory("")
        except TooLargeError:
            rank = max(self.particles) - 1
            while self.at_rank(rank + 1).fits():
                rank += 1
            fitting = rank >= max(self.particles)
            self._require_memory(f"rank {rank} would fit" if fitting else "no rank would fit")

    def fits(self) -> bool:
        try:
            self._require_memory("")
        except TooLargeError:
            return False
        return True

    def _require_memory(self, advice: str) -> None:
        orbitals, space = self.ncore + self.rank, self.determinants
        entries = _CORES_HELD * self.states * space.size + _INTEGRALS_HELD * orbitals**4
        entries += self.terms.interaction.entries(orbitals) + space.table_bytes() // 8
        what = f"the energy of {sum(self.particles)} particles at rank {self.rank}"
        require_memory(entries, self.terms.one_body.dtype.itemsize, what, advice)

    def active(self, integrals: Integrals) -> Integrals:
        """Those among the active orbitals, with the field and the energy of the filled ones."""
        if not self.ncore:
            return integrals
        filled, active = slice(self.ncore), slice(self.ncore, None)
        one, two = integrals.one, integrals.two
        field = 2 * np.einsum("pqii->pq", two[:, :, filled, filled])
        field -= np.einsum("piiq->pq", two[:, filled, filled])
        energy = float(np.trace((2 * one + field)[filled, filled]).real)
        return Integrals((one + field)[active, active], two[active, active, active, active], energy)

    def with_core(self, densities: Densities, weight: float = 1.0) -> Densities:
        """The transpose of `active`. A change of the densities has the weight 0."""
        if not self.ncore:
            return densities
        size, active = self.ncore + self.rank, slice(self.ncore, None)
        one, two = (np.zeros((size,) * k, densities.one.dtype) for k in (2, 4))
        one[active, active], two[active, active, active, active] = densities
        filled = np.arange(self.ncore)
        one[filled, filled] = weight  # half of it, since the lines below count each pair twice
        for i in filled:
            two[:, :, i, i] += 2 * one
            two[i, i] += 2 * one
            two[:, i, i, :] -= one
            two[i, :, :, i] -= one.T
        one[filled, filled] = 2 * weight
        return Densities(one, two)


def checked_ansatz(
    terms: Terms,
    particles: Any,
    rank: int | None,
    *,
    nelecas: Any = None,
    states: int = 1,
    total_spin: float | None = None,
    is_limit: bool = False,
) -> Ansatz:
    """From what users pass. With `is_limit` the rank may be None, and need not fit in memory."""
    n, has_spin = terms.one_body.n, particles is None or np.ndim(particles) > 0
    counts = _all_particles(terms, particles, total_spin)
    ncore, active = (0, counts) if nelecas is None else _active_particles(counts, nelecas, n)
    if particles is not None and counts != (active[0] + ncore, active[1] + ncore):
        raise ValueError(
            f"nelecas={nelecas} beside a core of pairs cannot make particles={particles}"
        )
    counts = active
    terms.require_finite((counts[0] + ncore, counts[1] + ncore))
    if (ncore or total_spin is not None) and not has_spin:
        raise ValueError("particles without spin have no total_spin or core; pass (alpha, beta)")
    if total_spin is not None and abs(counts[0] - counts[1]) != 2 * total_spin:
        raise ValueError(
            f"total_spin={total_spin} is searched with {2 * total_spin:g} more electrons of one "
            f"spin than of the other, not with {counts}; pass the pair that way"
        )
    name = "rank" if nelecas is None else "ncas"
    rank = n - ncore if rank is None and is_limit else whole_number(rank, name)
    if not max(counts) <= rank <= n - ncore:
        raise ValueError(
            f"{name} is {rank}, but must be from {max(counts)}, which the particles need, to "
            f"{n - ncore}, which there are"
        )
    states = whole_number(states, "states", 1)
    if states > (available := _count_states(rank, counts, total_spin is not None)):
        raise ValueError(
            f"states is {states}, but {name} {rank} holds only {available} such states"
        )
    ansatz = Ansatz(terms, counts, has_spin, rank, ncore, states, math.nan, np.empty((0, n)))
    (ansatz.smallest() if is_limit else ansatz).require_fits()
    gap, lowest = _scale(terms, ncore + max(counts), states)
    penalty = 0.0 if total_spin is None else gap
    return dataclasses.replace(ansatz, gap=gap, lowest=lowest, spin_penalty=penalty)


def _all_particles(terms: Terms, particles: Any, total_spin: float | None) -> tuple[int, int]:
    n, own = terms.one_body.n, terms.electrons
    if total_spin is not None and (2 * non_negative(total_spin, "total_spin")) % 1:
        raise ValueError(f"total_spin must be one of 0, 0.5, 1, ...; got {total_spin}")
    if particles is None and own is None:
        raise TypeError("pass particles: a number for fermions without spin, or (alpha, beta)")
    if particles is None and own is not None:
        excess = own[0] - own[1] if total_spin is None else round(2 * total_spin)
        if (sum(own) - excess) % 2 or excess > sum(own):
            raise ValueError(f"{sum(own)} electrons cannot have total_spin={total_spin}")
        particles = (sum(own) + excess) // 2, (sum(own) - excess) // 2
    elif np.ndim(particles) == 0:
        count = whole_number(particles, "particles", 1)
        if own is not None:
            raise ValueError(
                f"particles={count} would mean fermions without spin, and this molecule has the "
                f"electrons {own}; pass a pair (alpha, beta), or nothing"
            )
        particles = count, 0
    return spin_counts(particles, n, "particles")


def _active_particles(counts: tuple[int, int], nelecas: Any, n: int) -> tuple[int, tuple[int, int]]:
    """The number of filled orbitals, and the other electrons. A total keeps the spin."""
    pair = spin_counts(nelecas, n, "nelecas") if np.ndim(nelecas) else None
    total = whole_number(nelecas, "nelecas", 1) if pair is None else sum(pair)
    ncore, odd = divmod(sum(counts) - total, 2)
    if ncore < 0:
        raise ValueError(f"nelecas is {nelecas}, but there are only {sum(counts)} electrons")
    if odd or (pair is None and ncore > min(counts)):
        raise ValueError(f"nelecas must leave whole pairs of the {counts} electrons for the core")
    return ncore, pair or (counts[0] - ncore, counts[1] - ncore)


def _count_states(rank: int, counts: tuple[int, int], lowest_spin_only: bool) -> int:
    more, fewer = max(counts), min(counts)
    higher = math.comb(rank, more + 1) * math.comb(rank, fewer - 1) if fewer else 0
    return math.comb(rank, more) * math.comb(rank, fewer) - (higher if lowest_spin_only else 0)


def _scale(terms: Terms, filled: int, states: int) -> tuple[float, Array]:
    """The spacing of the levels near the last filled one, unless the interaction outweighs it."""
    count = min(2 * filled + states + _SPARE_LEVELS, terms.one_body.n)
    levels, orbitals = terms.one_body.lowest(count)
    near = slice(max(filled - 2, 0), filled + 3)
    spacing = float(np.ptp(levels[near])) / len(levels[near])
    two = terms.interaction.fields(orbitals[near]).integrals
    coulomb, exchange = np.einsum("ppqq->pq", two).real, np.einsum("pqqp->pq", two).real
    # Neither changes if a constant is added to the interaction.
    coupling = max(np.ptp(coulomb), np.abs(exchange - np.diag(exchange.diagonal())).max())
    return max(spacing, float(coupling) / 4, 1e-12 * terms.one_body.bound) or 1.0, orbitals
