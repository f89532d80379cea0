"""Other ways for the particles to sit, which perturbation theory around one state cannot see.

A determinant's energy may have several local minima, as in a row of wells or where particles bind.
One of them may end lower once it is correlated, or mix with the state that was found.
"""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from stiefel_anti._energy.ansatz import Ansatz
from stiefel_anti._energy.evaluation import Evaluation, Orbitals
from stiefel_anti._energy.interactions import PairMatrix
from stiefel_anti._energy.one_body import Matrix
from stiefel_anti._energy.starts import first_guess, in_orbitals
from stiefel_anti._support.typing import Array

# The starts share this work of one evaluation each, and number from the fewest to the most.
_WORK, _FEWEST, _MOST = 2e8, 4, 48
# A determinant is another one if this many of its particles are outside a state's orbitals.
_APART = 0.25
# An orbital adds nothing to others if less of its length is outside them.
_INSIDE = 1e-3
# No rival is tried whose orbitals would raise the work of an evaluation beyond this, or threefold.
_AFFORDABLE = 5e8


def local_minima(
    target: Ansatz,
    solve: Callable[[Evaluation], Evaluation | None],
    rng: np.random.Generator,
    first: Evaluation | None,
) -> list[Evaluation]:
    """Distinct determinants at which `solve` ends, lowest first. It returns None when time is up.

    The more there are, the more starts are tried.
    """
    closed = dataclasses.replace(target, rank=max(target.particles), states=1)
    # With one orbital more, a pair of unlike spins can part.
    opened = closed.at_rank(min(closed.rank + 1, target.rank)) if min(target.particles) else closed
    found = [] if first is None else [first]
    classical = _on_cheapest_sites(closed, target.rank)
    for tried in range(len(found), int(np.clip(_WORK / closed.work(), _FEWEST, _MOST))):
        if tried >= max(_FEWEST, 2 * len(found) * (len(found) + 1)):
            break
        guess = classical if tried == 2 else None
        if (end := solve(guess or first_guess(opened if tried % 2 else closed, rng))) is None:
            break
        if all(_particles_outside(end, known) > _APART for known in found):
            found.append(end)
    return sorted(found, key=lambda each: each.electronic)


def _on_cheapest_sites(ansatz: Ansatz, most: int) -> Evaluation | None:
    """On a lattice, where the particles would sit if they could not hop; by a greedy choice."""
    one_body, interaction = ansatz.terms.one_body, ansatz.terms.interaction
    if not (isinstance(one_body, Matrix) and isinstance(interaction, PairMatrix)):
        return None
    own, sites = one_body.matrix.diagonal().real, np.arange(ansatz.n)
    chosen = [own.argsort(kind="stable")[:_MOST]]  # one trial for each place of the first particle
    trials, totals, fields = np.arange(len(chosen[0])), own[chosen[0]], own[None]
    for placed in range(1, ansatz.determinants.count):
        fields = fields + interaction.between(chosen[-1][:, None], sites)
        costs, alpha = fields.copy(), ansatz.particles[0]
        for taken in chosen[alpha if placed >= alpha else 0 :]:  # by this spin
            costs[trials, taken] = np.inf
        chosen.append(costs.argmin(axis=1))
        totals = totals + costs.min(axis=1)
    used = np.unique(np.array(chosen)[:, totals.argmin()])
    if len(used) > most or ansatz.at_rank(len(used)).work() > _WORK / _MOST:
        return None
    rows = (used[:, None] == sites).astype(one_body.dtype)
    return in_orbitals(Orbitals(ansatz.at_rank(len(used)), rows))


def contenders(at: Evaluation, minima: list[Evaluation]) -> list[Evaluation]:
    """Those outside a state's orbitals that twice its correlation could bring near its level."""
    if not minima:
        return []
    levels = np.linalg.eigvalsh(at.levels)
    bar = levels[-1] + 2 * max(minima[0].electronic - levels[0], 0) + at.ansatz.gap
    return [x for x in minima if x.electronic < bar and _particles_outside(x, at) > _APART]


def challenges(at: Evaluation, minima: list[Evaluation]) -> Iterator[tuple[Array, Evaluation]]:
    """For each contender: what each state gains from its orbitals, and the states with them."""
    rows, levels = at.orbitals.rows, np.linalg.eigvalsh(at.levels)
    for rival in contenders(at, minima):
        rest = rival.orbitals.rows - (rival.orbitals.rows @ rows.conj().T) @ rows
        _, lengths, directions = np.linalg.svd(rest, full_matrices=False)
        joint = np.vstack([rows, directions[lengths > _INSIDE]])
        ansatz = at.ansatz.at_rank(len(joint))
        if ansatz.work() > max(_AFFORDABLE, 3 * at.ansatz.work()) or not ansatz.fits():
            continue
        known = np.vstack([_in_basis(each, joint) for each in (at, rival)])
        joined = in_orbitals(Orbitals(ansatz, joint), known, exact=True)
        yield levels - np.linalg.eigvalsh(joined.levels), joined


def _particles_outside(state: Evaluation, other: Evaluation) -> float:
    overlaps = state.orbitals.rows @ other.orbitals.rows.conj().T
    inside = np.vdot(overlaps, state.densities.one @ overlaps).real
    return float(state.ansatz.determinants.count - inside)


def _in_basis(state: Evaluation, rows: Array) -> Array:
    """Its cores in orbitals that span its own."""
    space, overlaps = state.ansatz.determinants, rows.conj() @ state.orbitals.rows.T
    cores = (space.mapped(core.reshape(space.shape), overlaps) for core in state.cores)
    return np.array([core.ravel() for core in cores])
