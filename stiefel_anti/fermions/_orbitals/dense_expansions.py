"""Expansions of a cost in two subspaces, one per spin."""

import functools

import numpy as np

from stiefel_anti._core.expansion import Expansion
from stiefel_anti._core.points import as_vector
from stiefel_anti._core.subspace import SubspaceExpansion, exchange, real_matrix
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._orbitals.dense_blocks import SpinBlocks
from stiefel_anti.fermions._orbitals.flag import Flag


class UnrestrictedExpansion(Expansion[list[Array]]):
    """The coordinates of the alpha subspace, then those of the beta one."""

    def __init__(self, point: list[Array], blocks: SpinBlocks) -> None:
        super().__init__(point, blocks.value, blocks.kept)
        self._blocks = blocks
        self.spins = [
            SubspaceExpansion(
                part, blocks.value, blocks.kept, functools.partial(blocks.amplitudes, spin)
            )
            for spin, part in enumerate(point)
        ]

    def by_spin(self, vector: Array) -> list[tuple[SubspaceExpansion, Array]]:
        parts = np.split(vector, [len(self.spins[0].slope())])
        return list(zip(self.spins, parts, strict=True))

    def slope(self) -> Array:
        return np.concatenate([spin.slope() for spin in self.spins])

    def occupations(self) -> Array:
        return np.concatenate([spin.occupations() for spin in self.spins])

    def tangent(self, vector: Array) -> list[Array]:
        return [spin.tangent(part) for spin, part in self.by_spin(vector)]

    def coordinates(self, tangent: list[Array]) -> Array:
        parts = zip(self.spins, tangent, strict=True)
        return np.concatenate([spin.coordinates(part) for spin, part in parts])

    def retracted(self, vector: Array) -> list[Array]:
        return [spin.retracted(part) for spin, part in self.by_spin(vector)]

    def product(self, vector: Array) -> Array:
        return np.asarray(self._dense @ vector)

    def matrix(self) -> Array:
        return self._dense

    @lazy
    def _dense(self) -> Array:
        alpha, beta = self.spins
        turns = alpha.natural[0], beta.natural[0]
        pairs = (pairs.in_bases(*turns) for pairs in self._blocks.mixed_pairs())
        shape = (*alpha.slope_matrix.shape, *beta.slope_matrix.shape)
        coupling = -2 * real_matrix(*exchange(pairs, shape, alpha.inner.dtype))
        return np.block([[alpha.dense, coupling], [coupling.T, beta.dense]])


class NestedExpansion(Expansion[Array]):
    """Each spin takes leading columns of one unitary Q, which moves as Q exp(K).

    The coordinates are the free entries of the skew matrix K. To second order a spin's subspace
    moves by X = K_oi + (K_oo K_oi - K_oi K_ii) / 2, so the unrestricted expansion carries over,
    with a further term in the Hessian that is linear in the gradient.
    """

    def __init__(self, point: Array, flag: Flag, free: UnrestrictedExpansion) -> None:
        super().__init__(point, free.value, free.kept)
        self._flag, self._free = flag, free

    def slope(self) -> Array:
        return self._pulled_back(self._free.slope())

    def occupations(self) -> Array:
        return np.ones(self._flag.dim)  # all columns of a determinant weigh the same

    def tangent(self, vector: Array) -> Array:
        tangent: Array = np.zeros_like(self.point)
        tangent[self._flag.mask] = vector.view(self.point.dtype)
        return tangent

    def coordinates(self, tangent: Array) -> Array:
        return as_vector(tangent[self._flag.mask].astype(self.point.dtype))

    def retracted(self, vector: Array) -> Array:
        return self._flag.retraction(self.point, self.tangent(vector))

    def product(self, vector: Array) -> Array:
        tangent = self.tangent(vector)
        skew = tangent - tangent.conj().T
        steps, bend = [], np.zeros_like(skew)
        for spin, (inner, outer) in zip(self._free.spins, self._frames, strict=True):
            steps.append(as_vector(outer.conj().T @ skew @ inner))
            slope = outer @ spin.slope_matrix @ inner.conj().T
            # The second-order part of X is V^H K D K U / 2, with D = V V^H - U U^H.
            signs = outer @ outer.conj().T - inner @ inner.conj().T
            bend -= (slope @ skew @ signs + signs @ skew @ slope) / 2
        straight = self._pulled_back(self._free.product(np.concatenate(steps)))
        return np.asarray(straight + self.coordinates(bend - bend.conj().T))

    def matrix(self) -> Array:
        return np.array([self.product(unit) for unit in np.eye(self._flag.dim)])

    @lazy
    def _frames(self) -> list[tuple[Array, Array]]:
        """Each spin's own bases of its subspace and the complement, in the columns of Q."""
        adjoint = self.point.conj().T
        return [(adjoint @ spin.inner, adjoint @ spin.outer) for spin in self._free.spins]

    def _pulled_back(self, vector: Array) -> Array:
        total = np.zeros_like(self.point)
        for (spin, part), (inner, outer) in zip(
            self._free.by_spin(vector), self._frames, strict=True
        ):
            total += outer @ spin.as_matrix(part) @ inner.conj().T
        return self.coordinates(total - total.conj().T)
