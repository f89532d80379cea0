"""States that perturbation theory around the first one found would not see."""

import functools

import numpy as np
import pytest
import scipy.optimize

import stiefel_anti as sa
from stiefel_anti._energy import schedule
from tests.energy import exact


def ring(n):
    return -np.roll(np.eye(n), 1, axis=0) - np.roll(np.eye(n), -1, axis=0)


def disordered(seed, n=14):
    rng = np.random.default_rng(seed)
    levels, w = rng.uniform(-1, 1, n), rng.normal(size=(n, n))
    return 0.1 * ring(n) + np.diag(levels), (w + w.T) / 2


@pytest.mark.parametrize(
    ("matrices", "particles", "states"),
    [
        ((ring(8), -30 * np.eye(8)), (1, 1), 1),
        ((ring(8), 12 * ring(8)), (3, 0), 1),
        (disordered(0), (1, 1), 1),
        (disordered(3), (1, 1), 1),
        (disordered(2), (2, 0), 3),
    ],
    ids=["bound pair", "bound triple", "parted pair", "narrow valley", "three states"],
)
def test_an_accuracy_that_is_claimed_holds(matrices, particles, states):
    result = sa.ground_state(sa.Hamiltonian(*matrices), particles, accuracy=1e-4, states=states)
    assert result.converged
    assert result.energies == pytest.approx(exact.levels(*matrices, particles)[:states], abs=3e-4)


def test_the_estimate_at_a_fixed_rank_knows_of_copies():
    matrices = ring(8), 12 * ring(8)
    result = sa.ground_state(sa.Hamiltonian(*matrices), 3, 3)
    error = result.energy - exact.levels(*matrices, (3, 0))[0]
    assert error / 5 < result.error_estimate < 2 * error


def test_the_estimate_counts_scattering_into_every_wave():
    """A pair's energy E on a lattice solves 1 + U mean(1 / (e(k) + e(-k) - E)) = 0."""
    levels = functools.reduce(np.add.outer, [-4 * np.cos(np.pi * np.arange(8) / 4)] * 3)
    energy = scipy.optimize.brentq(lambda e: 1 + 4 * np.mean(1 / (levels - e)), -12 + 1e-9, -11)
    result = sa.ground_state(sa.gallery.hubbard((8, 8, 8)), (1, 1), 1, starts=1)
    assert 1 / 3 < result.error_estimate / (result.energy - energy) < 3


def test_a_dear_rank_is_tried_only_if_the_user_allows_it(monkeypatch):
    monkeypatch.setattr(schedule, "_CHEAP", 0)
    solve = functools.partial(
        sa.ground_state, sa.gallery.hubbard(6), (3, 3), accuracy=1e-6, starts=1
    )
    assert (solve().status, solve(rank=6).status) == (sa.Status.NO_LOW_RANK, sa.Status.FULL_RANK)
