"""Frames to start a search from, one for each set of an evaluator's orbitals."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from stiefel_anti._core import bases
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._orbitals.evaluator import Evaluator
from stiefel_anti.fermions._states.dense import WaveFunction

# How much the state's density counts in a start from one determinant, beside its own electrons.
_TIE_BREAK = 0.1


def natural(on: Evaluator, _: np.random.Generator) -> list[Array]:
    if on.orbsym is not None:
        return _ranked(on, [on.state.density_matrix(density) for density in on.densities])
    return [on.natural[density][1].astype(on.state.dtype) for density in on.densities]


def identity(on: Evaluator, _: np.random.Generator) -> list[Array]:
    return _in_order(on, [np.eye(on.state.norb, dtype=on.state.dtype) for _ in on.flags])


def random(on: Evaluator, rng: np.random.Generator) -> list[Array]:
    norb, dtype = on.state.norb, on.state.dtype
    return _in_order(on, [bases.uniform(norb, norb, dtype, rng) for _ in on.flags])


def greedy(on: Evaluator, rng: np.random.Generator) -> list[Array]:
    """The orbitals of a heavy determinant, by how many electrons they hold, then the others.

    In a dense state it is found by fixing one electron after another. A list has its largest.
    """
    if not isinstance(on.state, WaveFunction):
        return _around(on, 0, rng)
    spins = rng.permutation(np.repeat([0, 1], on.state.nelec)).tolist()
    first = bases.sketch(*on.natural[("alpha", "beta")[spins[0]]], 1, rng)
    alpha, beta = (x @ x.conj().T for x in bases.greedy(on.state.matrix, spins, first))
    own = {"alpha": alpha, "beta": beta, "total": alpha + beta}
    return _ranked(on, [own[x] + _TIE_BREAK**2 * on.state.density_matrix(x) for x in on.densities])


def further(on: Evaluator, rng: np.random.Generator) -> Iterator[list[Array]]:
    """Endlessly. The first is among the starts that every default search makes."""
    yield _largest(on) or _around(on, 0, rng)
    drawn = [greedy, _sketch] if isinstance(on.state, WaveFunction) else [_sketch, _around_any]
    for start in itertools.chain(drawn, [identity, _around_any], itertools.cycle(drawn)):
        yield start(on, rng)


def _largest(on: Evaluator) -> list[Array] | None:
    """The state's own orbitals, in an order that keeps its largest determinants if any fits.

    They are taken in turn. Each narrows the places from `low` to `high` that an orbital may have:
    an occupied one must come before the rank, and an empty one after the core.
    """
    norb, places, orders = on.state.norb, np.arange(on.state.norb), None
    low, high = np.zeros((len(on.flags), norb)), np.full((len(on.flags), norb), norb)
    fillings = np.array([on.state.density_matrix(x).diagonal().real for x in on.densities])
    for strings in zip(*on.matrix.heaviest[1:], strict=True):
        new_low, new_high = low.copy(), high.copy()
        for own, occupied, space in zip((0, -1), strings, on.spaces, strict=True):
            new_low[own] = np.maximum(new_low[own], np.where(occupied, 0, space.ncore))
            new_high[own] = np.minimum(new_high[own], np.where(occupied, space.rank, norb))
        order = np.lexsort([-fillings, new_low, new_high])
        first, last = (np.take_along_axis(x, order, axis=1) for x in (new_low, new_high))
        if np.all((first <= places) & (places < last)):
            low, high, orders = new_low, new_high, order
    return None if orders is None else [np.eye(norb, dtype=on.state.dtype)[:, x] for x in orders]


def _around(on: Evaluator, index: int, rng: np.random.Generator) -> list[Array]:
    """The orbitals of one of the largest determinants, turned a little at random."""
    alpha, beta = (part[index].astype(float) for part in on.matrix.heaviest[1:])
    filling, priorities = {"alpha": alpha, "beta": beta, "total": alpha + beta}, []
    for density in on.densities:
        occupations, orbitals = on.natural[density]
        noise = bases.gaussian(rng, orbitals.shape, orbitals.dtype)
        blurred = orbitals * np.sqrt(occupations / len(orbitals)) @ noise
        priorities.append(np.diag(filling[density]) + _TIE_BREAK * blurred @ blurred.conj().T)
    return _ranked(on, priorities)


def _around_any(on: Evaluator, rng: np.random.Generator) -> list[Array]:
    weights = on.matrix.heaviest.weights
    return _around(on, rng.choice(len(weights), p=weights / weights.sum()), rng)


def _sketch(on: Evaluator, rng: np.random.Generator) -> list[Array]:
    """It leans less to the fullest orbitals than for tensors, since a core dwarfs the rest."""
    spectra = (on.natural[density] for density in on.densities)
    return _in_order(on, [bases.sketch(np.sqrt(n), basis, len(n), rng) for n, basis in spectra])


def _ranked(on: Evaluator, priorities: Sequence[Array]) -> list[Array]:
    return [flag.ranked(priority) for flag, priority in zip(on.flags, priorities, strict=True)]


def _in_order(on: Evaluator, frames: list[Array]) -> list[Array]:
    """These frames, or the nearest ones that respect the symmetry."""
    if on.orbsym is None:
        return frames
    return _ranked(on, [x * np.arange(len(x), 0, -1) @ x.conj().T for x in frames])
