"""What the orbitals outside a state's own could add to it, by second-order perturbation theory.

H moves one particle, or two, out of the active orbitals. A sketch finds the few directions that
they mostly go to, and there each amplitude A with an excitation energy x is worth about |A|^2 / x.
The sum estimates the error of the energy, and the directions that carry most are the next orbitals.
"""

from typing import NamedTuple

import numpy as np

from stiefel_anti._core.bases import complement
from stiefel_anti._energy.determinants import Densities, Determinants, Integrals, with_one_body
from stiefel_anti._energy.eigen import pair_spectrum
from stiefel_anti._energy.evaluation import EMPTY, Evaluation
from stiefel_anti._energy.sketch import Sketch
from stiefel_anti._support.typing import Array

# The sketch has this many directions more than the rank.
_SPARE = 6


class Outside(NamedTuple):
    """Orthonormal rows, the most useful first, and the energy that each state could gain."""

    orbitals: Array
    shares: Array  # of the states' mean gain, for each orbital
    gains: Array

    def needed(self, error: float) -> int:
        """At least so many orbitals are needed to leave this error. Further ones gain less."""
        left = self.gains.mean() - np.cumsum(self.shares)
        further = max(left[-1] - error, 0) / (self.shares.mean() or np.inf)
        return int(np.sum(left + self.shares > error) + further)


def outside(at: Evaluation, wanted: int = 0) -> Outside:
    """At least `wanted` orbitals. Electrons of filled orbitals are not moved."""
    ansatz, space, rows = at.ansatz, at.ansatz.determinants, at.orbitals.rows
    excitations = at.orbitals.excitations(at.levels.diagonal().real)
    residuals = _weighted(at.images - at.levels @ at.cores, excitations, ansatz.gap)
    gains = np.sum(np.abs(residuals) ** 2, axis=1)
    if ansatz.rank == ansatz.largest_rank:
        return Outside(rows[:0], np.zeros(0), gains)
    count = max(ansatz.rank + _SPARE, wanted)
    if ansatz.n - len(rows) <= count + _SPARE:
        others = complement(rows.T).T
    else:
        sketch = Sketch(at, count)
        others = sketch.directions()
        gains += sketch.remainder(others)
    others = _canonical(at, others)
    couplings = _couplings(at, others)
    outer = _pair_levels(at, others) if space.count > 1 else None
    matrices = []
    for core, level in zip(at.cores, at.levels.diagonal().real, strict=True):
        core = core.reshape(space.shape)
        matrices.append(_singles(at, couplings, core, level))
        if outer is not None:
            densities = at.active_densities if ansatz.states == 1 else space.densities(core, core)
            matrices[-1] = matrices[-1] + _doubles(at, couplings, densities, outer)
    shares, turn = np.linalg.eigh(-sum(matrices) / ansatz.states)
    gains += [np.trace(matrix).real for matrix in matrices]
    return Outside(turn.T @ others, np.maximum(-shares, 0), gains)


def _canonical(at: Evaluation, others: Array) -> Array:
    """The same span in eigenvectors of the mean field."""
    return np.asarray(np.linalg.eigh(_mean_field(at, others, 1.0))[1].T @ others)


def _mean_field(at: Evaluation, others: Array, share: float) -> Array:
    field = others * at.field if at.field.ndim == 1 else others @ at.field.T
    return np.asarray(others.conj() @ (at.ansatz.terms.one_body.apply(others) + share * field).T)


class _Couplings(NamedTuple):
    """Integrals of outside orbitals a, b and active ones p, q, r, in the field of filled ones."""

    hop: Array  # h[a, p]
    single: Array  # (ap|qr)
    double: Array  # (ap|bq)
    own: Array  # h[a, a]
    coulomb: Array  # (aa|pp)
    exchange: Array  # (ap|pa)


def _couplings(at: Evaluation, others: Array) -> _Couplings:
    orbitals, count = at.orbitals, len(others)
    filled, active = slice(at.ansatz.ncore), slice(at.ansatz.ncore, None)
    mixed = orbitals.fields.exchange(others, np.vstack([others, orbitals.rows]))
    double, single = mixed[:, :, :count], mixed[:, :, count:]
    coulomb, exchange = orbitals.fields.diagonals(others)
    hop = others.conj() @ orbitals.images.T + 2 * np.einsum(
        "apii->ap", single[:, :, filled, filled]
    )
    hop -= np.einsum("aiip->ap", single[:, filled, filled])
    own = np.sum(others.conj() * at.ansatz.terms.one_body.apply(others), axis=1).real
    own += np.sum((2 * coulomb - exchange)[:, filled], axis=1)
    blocks = single[:, active, active, active], double[:, active, :, active]
    return _Couplings(hop[:, active], *blocks, own, coulomb[:, active], exchange[:, active])


def _singles(at: Evaluation, couplings: _Couplings, core: Array, level: float) -> Array:
    """The gains as a matrix over the outside orbitals, with Epstein and Nesbet's denominators."""
    space, total = at.ansatz.determinants, np.zeros(1)
    for spin in np.flatnonzero(space.particles).tolist():
        amplitudes = space.escaped(couplings.hop, couplings.single, core, spin)
        rest = Determinants(space.rank, (space.particles[1 - spin], space.particles[spin] - 1))
        unlike, like = rest.occupancies()
        excitations = (rest.diagonal(at.orbitals.active) - level)[:, None, :]
        excitations = excitations + (unlike @ couplings.coulomb.T + couplings.own)[:, :, None]
        excitations += (couplings.coulomb - couplings.exchange) @ like.T
        roots = _weighted(amplitudes, excitations, at.ansatz.gap).swapaxes(0, 1)
        roots = roots.reshape(len(roots), -1)
        total = total + roots @ roots.conj().T
    return total


def _pair_levels(at: Evaluation, others: Array) -> tuple[Array, Array]:
    """The states of two particles outside, in the mean field of all but those two."""
    terms, count = at.ansatz.terms, 2 * at.ansatz.ncore + at.ansatz.determinants.count
    alone = _mean_field(at, others, (count - 2) / (count - 1))
    integrals = Integrals(alone, terms.interaction.fields(others).integrals)
    levels, states = pair_spectrum(with_one_body(integrals, 2).swapaxes(1, 2))
    return levels, states.reshape(len(states), -1).T


def _doubles(
    at: Evaluation, couplings: _Couplings, densities: Densities, outer: tuple[Array, Array]
) -> Array:
    """The same for each natural pair, which goes to each of the `outer` states of a pair."""
    (weights, geminals), (levels, states) = densities.natural_pairs(), outer
    active, count = at.natural.turn[:, at.ansatz.ncore :], len(couplings.own)
    presence = np.sum(np.abs(active.conj() @ geminals) ** 2, axis=2)
    presence += np.sum(np.abs(geminals @ active.conj().T) ** 2, axis=1)
    # The levels of a pair's two orbitals count the interaction between them twice.
    own = np.tensordot(geminals, at.orbitals.active.two, ((1, 2), (1, 3)))
    left = presence @ at.removal_levels(EMPTY) - np.sum(geminals.conj() * own, axis=(1, 2)).real
    amplitudes = np.tensordot(geminals, couplings.double, ((1, 2), (1, 3))).reshape(-1, count**2)
    amplitudes = np.sqrt(weights / 2)[:, None] * amplitudes @ states.conj()
    roots = _weighted(amplitudes, levels - left[:, None], at.ansatz.gap) @ states.T
    roots = roots.reshape(-1, count)
    return np.asarray(roots.T @ roots.conj())


def _weighted(amplitudes: Array, excitations: Array, gap: float) -> Array:
    """Amplitudes whose squares are gains, which two levels that mix keep below the amplitude."""
    half = np.maximum(np.abs(excitations), 0.05 * gap) / 2
    return np.asarray(amplitudes / np.sqrt(half + np.sqrt(half**2 + np.abs(amplitudes) ** 2)))
