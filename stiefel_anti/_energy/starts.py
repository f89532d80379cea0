"""Starting points: from orbitals alone, or by adding orbitals to a state of lower rank."""

import dataclasses

import numpy as np

from stiefel_anti._core.bases import complement, gaussian, sketch
from stiefel_anti._energy.ansatz import Ansatz
from stiefel_anti._energy.evaluation import Evaluation, Orbitals, turned
from stiefel_anti._energy.outside import Outside, outside
from stiefel_anti._support.typing import Array

# Cores are solved until they expect to gain these shares of the gap, in at most so many steps.
_ROUGH, _EXACT, _MOST_STEPS = 1e-6, 1e-14, 200
# Fresh orbitals only need an occupation, which the first steps give them.
_FILLING_STEPS = 2
# Every start has this much of all symmetries, which a search could not gain from zero.
_NOISE = 1e-2


def in_orbitals(
    orbitals: Orbitals, known: Array | None = None, *, exact: bool = False
) -> Evaluation:
    """The lowest states, from the lowest determinants or from `known` cores."""
    if known is None:
        lowest = orbitals.diagonal.argsort(kind="stable")[: orbitals.ansatz.states + 1]
        known = _NOISE * _noise(orbitals, len(lowest))
        known[np.arange(len(lowest)), lowest] += 1
    return Evaluation(
        orbitals, orbitals.lowest_cores(known, _EXACT if exact else _ROUGH, _MOST_STEPS)
    )


def _noise(orbitals: Orbitals, count: int) -> Array:
    """Random cores of norm 1 together, mostly on low determinants."""
    noise = gaussian(np.random.default_rng(0), (count, len(orbitals.diagonal)), orbitals.rows.dtype)
    noise /= orbitals.excitations(np.array([np.inf])) ** 2
    return np.asarray(noise / np.linalg.norm(noise))


def first_guess(ansatz: Ansatz, rng: np.random.Generator | None = None) -> Evaluation:
    """The lowest one-body orbitals or a molecule's own; with `rng`, a mixture that favours them."""
    count, lowest = ansatz.ncore + ansatz.rank, ansatz.lowest
    if len(lowest) < min(count + 1, ansatz.n):
        lowest = ansatz.terms.one_body.lowest(min(count + 1, ansatz.n))[1]
    choices = [lowest] if ansatz.terms.electrons is None else [np.eye(*lowest.shape), lowest]
    if rng is not None:
        weights = np.exp(-np.maximum(np.arange(len(lowest)) - count + 2, 0) * rng.random() ** 2)
        choices = [sketch(weights, choices[0].T, count, rng).T]
    guesses = (in_orbitals(Orbitals(ansatz, rows[:count])) for rows in choices)
    return min(guesses, key=lambda guess: guess.electronic)


def grown(
    at: Evaluation,
    target: Ansatz,
    rng: np.random.Generator | None = None,
    beyond: Outside | None = None,
) -> Evaluation:
    """The state with the orbitals added that promise most; with `rng`, a mixture of promising ones.

    `beyond` is `outside(at)`, if that is at hand.
    """
    if at.ansatz.ncore < target.ncore:
        at, rng = _with_core(at, target, rng), None
    extra, rows = target.rank - at.ansatz.rank, at.orbitals.rows
    if not extra:
        return in_orbitals(Orbitals(target, rows))
    if beyond is None or len(beyond.orbitals) < extra:
        beyond = outside(at, extra)
    shares = beyond.shares / (beyond.shares[0] or 1) + 1e-30
    if rng is None:
        noise = np.random.default_rng(0).standard_normal((len(shares), extra))
        mixtures = np.eye(*noise.shape) + _NOISE * np.sqrt(shares)[:, None] * noise
        added = np.linalg.qr(mixtures)[0].T @ beyond.orbitals
    else:
        added = sketch(shares**0.25, beyond.orbitals.T, extra, rng).T
    orbitals = Orbitals(target, np.vstack([rows, added]))
    if len(at.cores) < target.states:
        return in_orbitals(orbitals)
    space, shape = target.determinants, at.ansatz.determinants.shape
    cores = np.array([space.padded(core.reshape(shape)).ravel() for core in at.cores])
    # The noise costs about a hundredth of what the new orbitals gain.
    size = np.sqrt(_NOISE * min(beyond.shares[:extra].sum() / target.gap, 1))
    cores += size * _noise(orbitals, len(cores))
    return Evaluation(orbitals, orbitals.lowest_cores(cores, 0.0, _FILLING_STEPS))


def _with_core(at: Evaluation, target: Ansatz, rng: np.random.Generator | None) -> Evaluation:
    """A determinant's lowest orbitals become the filled ones; with `rng`, mostly its lowest."""
    rows = at.natural.turn @ at.orbitals.rows
    paired = target.ncore + min(target.particles)
    if rng is not None and paired > target.ncore:
        levels = at.removal_levels(0.0)[:paired]
        weights = 1 / (1 + ((levels.max() - levels) / (4 * target.gap)) ** 2)
        active = sketch(weights, np.eye(paired, dtype=rows.dtype), paired - target.ncore, rng)
        rows[:paired] = np.hstack([complement(active), active]).T @ rows[:paired]
    ansatz = dataclasses.replace(target, rank=len(rows) - target.ncore, states=1)
    return in_orbitals(Orbitals(ansatz, rows))


def in_natural_orbitals(at: Evaluation) -> list[Array]:
    """The point with canonical filled orbitals, natural active ones, and eigenvectors as cores."""
    factor, cores = at.point
    filled = slice(at.ansatz.ncore)
    factor[:, filled] = factor[:, filled] @ np.linalg.eigh(at.multipliers[filled, filled].T)[1]
    cores = cores @ np.linalg.eigh(at.levels.T)[1]
    return turned(at.ansatz, [factor, cores], np.linalg.eigh(-at.active_densities.one.T)[1])
