"""What the orbitals outside a state's own could add to it, by second-order perturbation theory.

H moves one particle, or two, out of the active orbitals. A sketch finds the few directions that
they mostly go to, and there each amplitude A with an excitation energy x is worth about |A|^2 / x.
The sum estimates the error of the energy, and the directions that carry most are the next orbitals.
"""

from typing import NamedTuple

import numpy as np

from stiefel_anti._core.bases import complement, gaussian
from stiefel_anti._energy.determinants import Densities, Determinants
from stiefel_anti._energy.evaluation import Evaluation
from stiefel_anti._support.typing import Array

# The sketch has this many directions more than the rank.
_SPARE = 6
# A direction of the sketch below this share of the largest is rounding.
_NEGLIGIBLE = 1e-11


class Outside(NamedTuple):
    """Orthonormal rows, the most useful first, and the energy that each state could gain."""

    orbitals: Array
    shares: Array  # of the states' mean gain, for each orbital
    gains: Array


def outside(at: Evaluation, wanted: int = 0) -> Outside:
    """At least `wanted` orbitals. Electrons of filled orbitals are not moved."""
    ansatz, space = at.ansatz, at.ansatz.determinants
    residuals = at.images - at.levels @ at.cores
    excitations = at.orbitals.excitations(at.levels.diagonal().real)
    inside = np.sum(np.abs(_weighted(residuals, excitations, ansatz.gap)) ** 2, axis=1)
    if ansatz.rank == ansatz.largest_rank:
        return Outside(at.orbitals.rows[:0], np.zeros(0), inside)
    others, levels = _canonical(at, _directions(at, max(ansatz.rank + _SPARE, wanted)))
    couplings = _couplings(at, others)
    matrices = []
    for core, level in zip(at.cores, at.levels.diagonal().real, strict=True):
        core = core.reshape(space.shape)
        densities = at.active_densities if ansatz.states == 1 else space.densities(core, core)
        single = _singles(at, couplings, core, level)
        matrices.append(single + _doubles(at, couplings, densities, levels))
    shares, turn = np.linalg.eigh(-sum(matrices) / ansatz.states)
    gains = inside + np.array([np.trace(matrix).real for matrix in matrices])
    return Outside(turn.T @ others, np.maximum(-shares, 0), gains)


def _directions(at: Evaluation, count: int) -> Array:
    """Orthonormal rows outside the orbitals, which span most of the first-order correction."""
    ansatz, rows, rng = at.ansatz, at.orbitals.rows, np.random.default_rng(0)
    if ansatz.n - len(rows) <= count + _SPARE:
        return complement(rows.T).T
    rank, dtype = len(rows), rows.dtype
    # Levels from shallow to deep, as a particle leaves a full orbital or a nearly empty one.
    levels = np.resize(at.removal_levels(1e-12)[at.natural.occupations.argsort()[::-1]], count)
    shapes = np.resize(at.natural.turn @ rows, (count, ansatz.n))
    roots = ansatz.terms.one_body.inverse_roots(at.field, levels, shapes, ansatz.gap)

    def response(forces: Array) -> Array:
        smoothed = roots.forward(roots.adjoint(_beyond(forces, rows)[:, None]))[:, 0]
        return _beyond(smoothed, rows)

    weights, geminals = _geminals(at.active_densities)
    pairs = np.zeros((count, rank, rank), dtype)

    def scattered(partners: Array) -> Array:
        mixtures = gaussian(rng, (count, len(weights)), dtype) * np.sqrt(weights)
        pairs[:, ansatz.ncore :, ansatz.ncore :] = np.tensordot(mixtures, geminals, 1)
        chosen = gaussian(rng, (count, len(partners)), dtype) @ partners
        return response(at.orbitals.fields.scattered(pairs, chosen))

    # One particle leaves while its partner stays; then both leave, the partner to where one went.
    singles = scattered(rows[ansatz.ncore :])
    slopes = response(gaussian(rng, (count, rank), dtype) @ at.gradient[0])
    smooth = response(gaussian(rng, (count, len(ansatz.lowest)), dtype) @ ansatz.lowest)
    doubles = scattered(_span(np.vstack([_unit(singles), 0.3 * _unit(smooth)]), count, rows))
    doubles = scattered(_span(doubles, count, rows))
    sketch = np.vstack([singles, doubles, slopes])
    return _span(np.vstack([_unit(sketch), 1e-6 * _unit(smooth)]), count, rows)


def _unit(rows: Array) -> Array:
    return np.asarray(rows / (np.linalg.norm(rows) or 1))


def _beyond(vectors: Array, rows: Array) -> Array:
    return np.asarray(vectors - (vectors @ rows.conj().T) @ rows)


def _span(sketch: Array, count: int, rows: Array) -> Array:
    """`count` orthonormal rows beside `rows`: the sketch's leading directions, and then any."""
    basis, triangle = np.linalg.qr(sketch.T)
    axes, sizes, _ = np.linalg.svd(triangle, full_matrices=False)
    leading = basis @ axes[:, : min(count, np.count_nonzero(sizes > _NEGLIGIBLE * sizes[0]))]
    noise = gaussian(np.random.default_rng(0), (len(basis), count - leading.shape[1]), rows.dtype)
    return np.linalg.qr(np.hstack([rows.T, leading, noise]))[0][:, len(rows) :].T


def _canonical(at: Evaluation, others: Array) -> tuple[Array, Array]:
    """The same span in eigenvectors of the mean field, and their levels."""
    field = others * at.field if at.field.ndim == 1 else others @ at.field.T
    images = at.ansatz.terms.one_body.apply(others) + field
    levels, turn = np.linalg.eigh(others.conj() @ images.T)
    return turn.T @ others, levels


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


def _doubles(at: Evaluation, couplings: _Couplings, densities: Densities, levels: Array) -> Array:
    """The same for each natural pair, which leaves from the levels of its two orbitals."""
    weights, geminals = _geminals(densities)
    amplitudes = np.tensordot(geminals, couplings.double, ((1, 2), (1, 3)))
    amplitudes *= np.sqrt(weights / 2)[:, None, None]
    active = at.natural.turn[:, at.ansatz.ncore :]
    presence = np.sum(np.abs(active.conj() @ geminals) ** 2, axis=2)
    presence += np.sum(np.abs(geminals @ active.conj().T) ** 2, axis=1)
    left = presence @ at.removal_levels(1e-12)
    excitations = levels[:, None] + levels - left[:, None, None]
    roots = (
        _weighted(amplitudes, excitations, at.ansatz.gap).swapaxes(0, 1).reshape(len(levels), -1)
    )
    return np.asarray(roots @ roots.conj().T)


def _geminals(densities: Densities) -> tuple[Array, Array]:
    """The occupations of the natural pairs, and those as matrices of shape (pairs, rank, rank)."""
    rank = len(densities.one)
    weights, vectors = np.linalg.eigh(densities.two.transpose(1, 3, 0, 2).reshape(rank**2, -1))
    used = weights > 1e-15 * weights[-1]
    return weights[used], vectors.T[used].reshape(-1, rank, rank)


def _weighted(amplitudes: Array, excitations: Array, gap: float) -> Array:
    """Amplitudes whose squares are gains, which two levels that mix keep below the amplitude."""
    half = np.maximum(np.abs(excitations), 0.05 * gap) / 2
    return np.asarray(amplitudes / np.sqrt(half + np.sqrt(half**2 + np.abs(amplitudes) ** 2)))
