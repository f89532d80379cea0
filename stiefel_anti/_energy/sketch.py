"""Random samples of where H scatters the particles of a state, among many orbitals."""

import numpy as np

from stiefel_anti._core.bases import gaussian
from stiefel_anti._energy.evaluation import EMPTY, Evaluation
from stiefel_anti._support.typing import Array

# A direction below this share of the largest is rounding.
_NEGLIGIBLE = 1e-11


class Sketch:
    """Each step draws `count` samples, always the same ones."""

    def __init__(self, at: Evaluation, count: int) -> None:
        self._at, self._count, self._rng = at, count, np.random.default_rng(0)
        self._rows = at.orbitals.rows
        self._weights, self._pairs = at.active_densities.natural_pairs()
        # Levels from shallow to deep, as a particle leaves a full orbital or a nearly empty one.
        chosen = np.resize(np.arange(at.ansatz.ncore, len(self._rows)), count)
        levels, shapes = at.removal_levels(EMPTY)[chosen], at.natural.turn[chosen] @ self._rows
        self._roots = at.ansatz.terms.one_body.inverse_roots(
            at.field, levels, shapes, at.ansatz.gap
        )

    def directions(self) -> Array:
        """Orthonormal rows outside the orbitals, which span most of the first-order correction."""
        at = self._at
        # One particle leaves while its partner stays; then both leave, one to where the first went.
        singles = self._response(self._scattered(self._mixed(self._rows[at.ansatz.ncore :])))
        smooth = _unit(self._response(self._mixed(at.ansatz.lowest)))
        doubles = np.vstack([_unit(singles), 0.3 * smooth])
        for _ in range(2):
            doubles = self._response(self._scattered(self._mixed(self._leading(doubles))))
        slopes = self._response(self._mixed(at.gradient[0]))
        return self._leading(
            np.vstack([_unit(np.vstack([singles, doubles, slopes])), 1e-6 * smooth])
        )

    def remainder(self, others: Array) -> float:
        """Roughly what the pairs gain of which one or both go beyond the `others` too.

        If both do, each has about half the excitation energy; if one does, it may be either.
        """
        known = np.vstack([self._rows, others])
        white = gaussian(self._rng, (self._count, known.shape[1]), known.dtype)
        partners = _beyond(white, known) / 2**0.5 + self._mixed(others) * 2**0.5
        roots = self._roots.adjoint(_beyond(self._scattered(partners), known)[:, None])
        variance = 4 if known.dtype.kind == "c" else 1  # of a product of two of our normal numbers
        return float(np.vdot(roots, roots).real) / (2 * self._count * variance)

    def _mixed(self, rows: Array) -> Array:
        return np.asarray(gaussian(self._rng, (self._count, len(rows)), rows.dtype) @ rows)

    def _scattered(self, partners: Array) -> Array:
        """Where one of a random pair goes, if the other goes to a partner."""
        ncore, rank = self._at.ansatz.ncore, self._at.ansatz.rank
        mixtures = self._mixed(np.sqrt(self._weights)[:, None] * self._pairs.reshape(-1, rank**2))
        pairs = np.pad(mixtures.reshape(-1, rank, rank), ((0, 0), (ncore, 0), (ncore, 0)))
        return self._at.orbitals.fields.scattered(pairs, partners)

    def _response(self, forces: Array) -> Array:
        scaled = self._roots.adjoint(_beyond(forces, self._rows)[:, None])
        return _beyond(self._roots.forward(scaled)[:, 0], self._rows)

    def _leading(self, samples: Array) -> Array:
        """Orthonormal rows beside the orbitals: the samples' leading directions, and then any."""
        basis, triangle = np.linalg.qr(samples.T)
        axes, sizes, _ = np.linalg.svd(triangle, full_matrices=False)
        found = min(self._count, int(np.sum(sizes > _NEGLIGIBLE * sizes[0])))
        noise = gaussian(self._rng, (len(basis), self._count - found), basis.dtype)
        columns = np.hstack([self._rows.T, basis @ axes[:, :found], noise])
        return np.linalg.qr(columns)[0][:, len(self._rows) :].T


def _unit(rows: Array) -> Array:
    return np.asarray(rows / (np.linalg.norm(rows) or 1))


def _beyond(vectors: Array, rows: Array) -> Array:
    return np.asarray(vectors - (vectors @ rows.conj().T) @ rows)
