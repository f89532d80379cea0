"""The Taylor model of the energy that the solvers see."""

import math

import numpy as np

from stiefel_anti._core.expansion import EPSILON, STAKE_SHARE, Expansion, Step
from stiefel_anti._energy.ansatz import Ansatz
from stiefel_anti._energy.evaluation import Evaluation, turned
from stiefel_anti._energy.preconditioner import Preconditioner
from stiefel_anti._energy.stiefel import polar
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array

# No smaller share of the gap is at stake, however little the emptiest orbital holds.
_LEAST_STAKE = 1e-9
# A step of length 1 is worth this many times the expected gain.
_REACH = 8.0
# It is worth at least this share of the gap, or rounding would hide a negative curvature.
_LEAST_UNIT = 1e-7
# The active orbitals are turned once their mean field couples them by this share of the gap.
_COUPLED = 0.2
# From so many multiplications on, single precision in a step saves more than it takes to compile.
_MUCH_WORK = 1e9
# It needs the gap to be at least this share of the largest integral, beside which it is rounded.
_RESOLVED_GAP = 1e-3


class EnergyExpansion(Expansion[list[Array]]):
    """The plain coordinates are the entries of a tangent vector: orbitals, then cores."""

    def __init__(self, ansatz: Ansatz, point: list[Array]) -> None:
        self.at = at = Evaluation.at(ansatz, point)
        super().__init__(at.point, at.electronic + ansatz.terms.constant)
        self._shapes = at.orbitals.rows.shape, at.cores.shape, (ansatz.ncore, ansatz.rank)
        one_body = ansatz.terms.one_body
        # The emptiest orbital tells roughly how much a higher rank could still gain.
        emptiest = at.natural.occupations.min()
        self.judge_against(
            math.sqrt(ansatz.gap * max(ansatz.gap, one_body.bound / one_body.n)),
            stake=ansatz.gap * float(np.clip(emptiest, _LEAST_STAKE, STAKE_SHARE)),
            noise=at.rounding,
        )
        self.gradient_noise = 30 * EPSILON * one_body.bound
        self._is_rough = False

    def slope(self) -> Array:
        return self._joined(*self.at.gradient)

    def product(self, vector: Array) -> Array:
        return self._joined(*self.at.hessian(*self._parts(vector)[:2], self._is_rough))

    def tangent(self, vector: Array) -> list[Array]:
        return [part.T for part in self._parts(vector)[:2]]

    def coordinates(self, tangent: list[Array]) -> Array:
        return self._joined(*(np.asarray(part).T for part in tangent))

    def retracted(self, vector: Array) -> list[Array]:
        pairs = zip(self.point, self.tangent(vector), strict=True)
        return [polar(part + step) for part, step in pairs]

    def moved(self, step: Array) -> list[Array]:
        """In orbitals that diagonalise the mean field, where the diagonal of H is most like H."""
        factor, cores = self.retracted(self.scaled_to_plain(step))
        point = [
            factor,
            cores @ np.linalg.eigh(self.at.levels.T)[1] if cores.shape[1] > 1 else cores,
        ]
        return point if self._gauge is None else turned(self.at.ansatz, point, self._gauge)

    def step(self, radius: float, tol: float = 0.0) -> Step:
        """Without a `tol` only its gain is wanted, for which a few products will do.

        The energy and the gradient that judge a step are exact, so its Hessian may be rough.
        """
        self._is_rough = self._single_precision_pays()
        try:
            return super().step(radius, tol or self.gradient_norm)
        finally:
            self._is_rough = False

    def scaled_to_plain(self, step: Array) -> Array:
        return self._root_unit * self._joined(*self._preconditioner.to_plain(*self._parts(step)))

    def plain_to_scaled(self, slope: Array) -> Array:
        scaled = self._preconditioner.to_scaled(*self._parts(slope)[:2])
        return self._root_unit * self._joined(*scaled)

    def scaled_hessian(self, step: Array) -> Array:
        """With Levenberg's damping of the orbitals that are empty or full within the error.

        Beside their tiny curvature, the gradient that is left would look like a saddle.
        """
        product = super().scaled_hessian(step)
        moves, _, turns = self._parts(product)
        moving, turning = self._preconditioner.damping(*self._parts(step)[::2])
        moves += 2 * self.hessian_size * moving
        turns += 2 * self.hessian_size * turning
        return product

    def without_redundancy(self, step: Array) -> Array:
        return self._joined(*self._preconditioner.projected(*self._parts(step)))

    @lazy
    def hessian_size(self) -> float:
        gap = self.at.ansatz.gap
        return _REACH * self._preconditioner.expected_gain + max(self.stake, _LEAST_UNIT * gap)

    @property
    def curvature_scale(self) -> float:
        return self.hessian_size

    def gain(self, other: Expansion[list[Array]]) -> float:
        """Without the constant, whose rounding would hide small gains."""
        if isinstance(other, EnergyExpansion):
            return self.at.electronic - other.at.electronic
        return super().gain(other)

    def redrawn(self, rng: np.random.Generator) -> None:
        """The curvature shows what an empty orbital could gain, since the cores move with it."""

    @lazy
    def _preconditioner(self) -> Preconditioner:
        return Preconditioner(self.at)

    @lazy
    def _root_unit(self) -> float:
        return math.sqrt(2 * self.hessian_size)

    @lazy
    def _gauge(self) -> Array | None:
        ansatz = self.at.ansatz
        fock = self.at.orbitals.fock(self.at.densities.one)[ansatz.ncore :, ansatz.ncore :]
        coupling = np.abs(fock - np.diag(fock.diagonal())).max()
        if ansatz.determinants.size == 1 or coupling < _COUPLED * ansatz.gap:
            return None
        return np.linalg.eigh(fock)[1]

    def _single_precision_pays(self) -> bool:
        ansatz, (one, two, _) = self.at.ansatz, self.at.orbitals.active
        if ansatz.determinants.work() < _MUCH_WORK:
            return False
        return bool(ansatz.gap >= _RESOLVED_GAP * max(np.abs(one).max(), np.abs(two).max()))

    def _joined(self, *parts: Array) -> Array:
        """Plain coordinates have zeros for the turns, which their moves include."""
        turns = [np.zeros(self._shapes[2])] if len(parts) == 2 else []
        flat = [part.ravel() for part in (*parts, *turns)]
        return np.concatenate(flat, dtype=self.at.cores.dtype).view(float)

    def _parts(self, vector: Array) -> tuple[Array, Array, Array]:
        entries = np.ascontiguousarray(vector).view(self.at.cores.dtype)
        orbitals, cores, turns = self._shapes
        first = math.prod(orbitals)
        second = first + math.prod(cores)
        return (
            entries[:first].reshape(orbitals),
            entries[first:second].reshape(cores),
            entries[second:].reshape(turns),
        )
