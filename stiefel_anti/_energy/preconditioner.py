"""A square root S of the inverse of an approximate Hessian of the energy.

The Hessian is near 2 d_k (F - e_k) for moving natural orbital k out of the subspace, where d_k is
its occupation, e_k its level and F a mean field. For a core it is near twice the diagonal of H less
the energy. Turning the active orbitals among themselves is left out, since the cores can do that.
"""

import numpy as np

from stiefel_anti._energy.evaluation import EMPTY, Evaluation
from stiefel_anti._support.typing import Array

# An active orbital with a smaller hole counts as full, and turning a filled one into it as idle.
_FULL = 1e-8


class _Constraint:
    """For each k, the orthogonal projection that removes the span of the rows `normals[k]`."""

    def __init__(self, normals: Array) -> None:
        gram = normals @ normals.conj().swapaxes(1, 2)
        self._normals = np.linalg.inv(np.linalg.cholesky(gram)) @ normals
        self._conjugates = self._normals.conj()

    def __call__(self, rows: Array) -> Array:
        overlaps = self._conjugates @ rows[:, :, None]
        return np.asarray(rows - (overlaps.swapaxes(1, 2) @ self._normals)[:, 0])


class Preconditioner:
    """Scaled coordinates are one row for each orbital and each core, and the turns of filled
    orbitals into active ones. Their squared length is about twice the energy that they change.
    """

    def __init__(self, at: Evaluation) -> None:
        ansatz, rows = at.ansatz, at.orbitals.rows
        self._rows, self._ncore, self._turn = rows, ansatz.ncore, at.natural.turn
        excitations = at.orbitals.excitations(at.levels.diagonal().real)
        self._core_scales = (2 / len(at.cores) * excitations) ** -0.5
        self._core_constraint = _Constraint(self._core_scales[:, None] * at.cores)

        # An orbital that holds less than the state's present error is not yet worth a long step.
        core_slope = self._core_constraint(self._core_scales * at.gradient[1])
        floor = float(_squares(self._core_scales * core_slope).mean()) + EMPTY
        self._roots = ansatz.terms.one_body.inverse_roots(
            at.field, at.removal_levels(floor), self._turn @ rows, ansatz.gap
        )
        self._constraint = _Constraint(self._roots.adjoint(rows[None]))
        slope = self._outward(at.gradient[0]) / 2
        steps = _squares(self._roots.forward(slope[:, None])[:, 0])
        floor += _consistent_floor(steps, at.natural.occupations + floor)
        self._scales = (2 * (at.natural.occupations + floor))[:, None] ** -0.5
        self._floor, self._gap = floor, ansatz.gap
        gains = 2 * self._scales[:, 0] ** 2 @ _squares(slope) + _squares(core_slope).sum() / 2
        self.expected_gain = float(gains)
        if ansatz.ncore:
            self._filled_turn, self._active_turn, self._turn_scales = _core_turns(at, floor + _FULL)

    def to_plain(self, moves: Array, changes: Array, turns: Array) -> tuple[Array, Array]:
        outward = self._roots.forward(self._constraint(moves)[:, None])[:, 0]
        moves, ncore = self._turn.conj().T @ (self._scales * outward), self._ncore
        if ncore:
            angles = self._filled_turn @ (self._turn_scales * turns) @ self._active_turn.conj().T
            moves[:ncore] += angles @ self._rows[ncore:]
            moves[ncore:] -= angles.conj().T @ self._rows[:ncore]
        return moves, self._core_scales * self._core_constraint(changes)

    def to_scaled(self, moves: Array, changes: Array) -> tuple[Array, Array, Array]:
        """The transpose of `to_plain`."""
        turns, ncore = moves[:0], self._ncore
        if ncore:
            overlaps = moves @ self._rows.conj().T
            angles = (overlaps - overlaps.conj().T)[:ncore, ncore:]
            turns = self._turn_scales * (self._filled_turn.conj().T @ angles @ self._active_turn)
        cores = self._core_constraint(self._core_scales * changes)
        return self._scales * self._outward(moves), cores, turns

    def projected(self, moves: Array, changes: Array, turns: Array) -> tuple[Array, Array, Array]:
        """Without what `to_plain` maps to zero."""
        return self._constraint(moves), self._core_constraint(changes), turns

    def damping(self, moves: Array, turns: Array) -> tuple[Array, Array]:
        """The identity where the floor makes all the curvature, and soon 0 elsewhere."""
        if self._ncore:
            turns = (2 * (self._floor + _FULL) * self._gap * self._turn_scales**2) ** 2 * turns
        return (2 * self._floor * self._scales**2) ** 2 * moves, turns

    def _outward(self, moves: Array) -> Array:
        return self._constraint(self._roots.adjoint((self._turn @ moves)[:, None])[:, 0])


def _squares(rows: Array) -> Array:
    return np.asarray(np.sum(np.abs(rows) ** 2, axis=1))


def _consistent_floor(steps: Array, occupations: Array) -> float:
    """The squared error f of the state if f is added to each occupation: sum steps / (d + f)."""
    floor = float(np.sqrt(steps.sum()))
    for _ in range(8):
        floor = float(np.sqrt(floor * np.sum(steps / (occupations + floor))))
    return floor


def _core_turns(at: Evaluation, floor: float) -> tuple[Array, Array, Array]:
    """Bases of the filled and of the active orbitals, and the scales of the turns between them."""
    filled, active = slice(at.ansatz.ncore), slice(at.ansatz.ncore, None)
    fock = at.orbitals.fock(at.densities.one).T
    levels, filled_turn = np.linalg.eigh(fock[filled, filled])
    occupations, active_turn = np.linalg.eigh(at.active_densities.one)
    added = (2 * fock - at.multipliers)[active, active]  # the energy of filling each one up
    energies = np.sum(active_turn.conj() * (added @ active_turn), axis=0).real
    holes = np.maximum(2 - occupations, 0)
    curvatures = np.abs(energies - holes * levels[:, None]) + (holes / 2 + floor) * at.ansatz.gap
    return filled_turn, active_turn, (2 * curvatures) ** -0.5
