"""The weight outside a model space near given orbitals, with Hessian products only."""

from collections.abc import Sequence

import numpy as np

from stiefel_anti._core.expansion import EPSILON, Expansion, Step, rounding
from stiefel_anti._core.points import as_vector, parts_of
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._orbitals.flag import Flag
from stiefel_anti.fermions._states.model_space import SpinSpace
from stiefel_anti.fermions._states.projection import Projectable, Projected

# A stationary determinant with more than 5/7 of the weight is the best; see `dominant_bound`.
_DOMINANT, _STATIONARY = 0.72, 1e-6


def projected(matrix: Projectable, spaces: Sequence[SpinSpace], point: Point) -> Projected:
    """The state's amplitudes at a point, which is one unitary or one for each spin."""
    frames = parts_of(point)
    columns = [
        space.conjugated(frame[:, space.places])
        for space, frame in zip(spaces, (frames[0], frames[-1]), strict=True)
    ]
    tied = len(frames) == 1 and spaces[0] == spaces[1]
    return matrix.projection(columns, [space.forced for space in spaces], tied=tied)


def for_electrons(projection: Projected, spaces: Sequence[SpinSpace], point: Point) -> Array:
    """The amplitudes as a CI vector, also where they were computed for holes."""
    half = spaces[0].for_electrons(projection.amplitudes, parts_of(point)[0])
    return spaces[1].for_electrons(half.T, parts_of(point)[-1]).T


class FlagExpansion(Expansion[Point]):
    """Each unitary Q of the point moves as Q exp(K), and the coordinates are the free entries of K.

    They refer to the natural orbitals of the projected state. The curvature for turning two of
    those into each other is about the difference of their occupations, which is the preconditioner.
    """

    def __init__(
        self,
        point: Point,
        flags: Sequence[Flag],
        spaces: Sequence[SpinSpace],
        projection: Projected,
    ) -> None:
        self._frames, self._flags, self._spaces = parts_of(point), flags, spaces
        self._projection = projection
        self._sets = 0, len(flags) - 1  # which unitary each spin uses
        kept = min(float(np.vdot(projection.amplitudes, projection.amplitudes).real), 1.0)
        # What a list loses is mostly outside the list, so it is known only as a difference.
        super().__init__(point, max(1 - kept, EPSILON), kept)
        self.noise = self.uncertainty = rounding(kept)

    def sharpen(self, value: float) -> None:
        """Take a value that was summed from the discarded part."""
        super().__init__(self.point, value, self.kept)
        self.uncertainty = 0.0

    @lazy
    def amplitudes(self) -> Array:
        """The projected unit state, between the active strings of the point's orbitals."""
        return for_electrons(self._projection, self._spaces, self.point)

    @lazy
    def densities(self) -> list[Array]:
        """The projected state's density matrix for each unitary, in its orbitals."""
        return self._by_set(self._spin_densities)

    def slope(self) -> Array:
        return self._slope

    def product(self, vector: Array) -> Array:
        skews = [part - part.conj().T for part in self._lower(vector)]
        changes = [
            space.conjugated(self._frames[own] @ skews[own][:, space.places])
            for space, own in zip(self._spaces, self._sets, strict=True)
        ]
        weights, change = self._projection.amplitudes.conj(), self._projection.derivative(changes)
        straight = self._projection.gradient_derivative(weights, changes, change.conj())
        parts = zip(self._in_frames(straight), self._gradients, skews, strict=True)
        # The second term is the gradient along K^2 / 2, by which exp(K) bends.
        return self._flat([part - (slope @ skew + skew @ slope) / 2 for part, slope, skew in parts])

    def occupations(self) -> Array:
        return self._occupations

    def tangent(self, vector: Array) -> Point:
        return self._as_point(self._lower(vector))

    def coordinates(self, tangent: Point) -> Array:
        parts = zip(parts_of(tangent), self._flags, strict=True)
        return self._flat([part * flag.mask for part, flag in parts])

    def retracted(self, vector: Array) -> Point:
        parts = zip(self._flags, self._frames, self._lower(vector), strict=True)
        return self._as_point([flag.retraction(frame, lower) for flag, frame, lower in parts])

    def step(self, radius: float, tol: float = 0.0) -> Step:
        """At an exact fit the gradient is the rounding of the kept part, and leads nowhere."""
        if self._is_exact and self.gradient_norm <= 10 * rounding(1):
            return Step(np.zeros_like(self.slope()), 0.0, False)
        return super().step(radius, tol)

    @lazy
    def negative_curvature(self) -> tuple[float, Array] | None:
        """A dominant determinant has none, which spares a third of the passes over a list."""
        is_determinant = not any(space.ncas for space in self._spaces)
        if is_determinant and self.kept > _DOMINANT and self.gradient_norm < _STATIONARY:
            return None
        return super().negative_curvature

    @property
    def _is_exact(self) -> bool:
        return self.value <= max(self.uncertainty, rounding(0))

    def _as_point(self, parts: list[Array]) -> Point:
        return parts if len(parts) == 2 else parts[0]

    def _by_set(self, by_spin: list[Array]) -> list[Array]:
        return by_spin if len(self._flags) == 2 else [by_spin[0] + by_spin[1]]

    @lazy
    def _spin_densities(self) -> list[Array]:
        alpha, beta = self._spaces
        return [
            alpha.density(self.amplitudes, self.kept),
            beta.density(self.amplitudes.T, self.kept),
        ]

    @lazy
    def _turns(self) -> list[Array]:
        parts = zip(self._flags, self._frames, self.densities, strict=True)
        return [flag.turn(frame, density) for flag, frame, density in parts]

    @lazy
    def _free(self) -> list[Array]:
        parts = zip(self._flags, self._frames, self._turns, strict=True)
        return [flag.free(frame @ turn) for flag, frame, turn in parts]

    @lazy
    def _occupations(self) -> Array:
        differences = []
        for density, space, own in zip(self._spin_densities, self._spaces, self._sets, strict=True):
            turn = self._turns[own]
            filling = np.sum(turn.conj() * (density @ turn), axis=0).real
            shell = np.searchsorted([space.ncore, space.rank], np.arange(space.norb), "right")
            differences.append(np.abs(filling[:, None] - filling) * (shell[:, None] != shell))
        parts = zip(self._by_set(differences), self._free, strict=True)
        real_parts = self._frames[0].itemsize // 8
        return np.concatenate([part[free] for part, free in parts]).repeat(real_parts)

    @lazy
    def _gradients(self) -> list[Array]:
        return self._in_frames(self._projection.gradient(self._projection.amplitudes.conj()))

    @lazy
    def _slope(self) -> Array:
        return self._flat(self._gradients)

    def _in_frames(self, gradients: Sequence[Array]) -> list[Array]:
        """The cost's gradient by every entry of K, from that of the amplitudes by the orbitals."""
        by_spin = []
        for gradient, space, own in zip(gradients, self._spaces, self._sets, strict=True):
            frame = self._frames[own]
            by_spin.append(np.zeros_like(frame))
            by_spin[-1][:, space.places] = -2 * frame.conj().T @ space.conjugated(gradient).conj()
        return self._by_set(by_spin)

    def _flat(self, matrices: Sequence[Array]) -> Array:
        """The coordinates of gradients by every entry of K; the transpose of making K skew."""
        parts = zip(matrices, self._turns, self._free, strict=True)
        entries = [(turn.conj().T @ (x - x.conj().T) @ turn)[free] for x, turn, free in parts]
        return as_vector(np.concatenate(entries))

    def _lower(self, vector: Array) -> list[Array]:
        """The lower triangle of each K."""
        entries = np.ascontiguousarray(vector).view(self._frames[0].dtype)
        parts, matrices = np.split(entries, [np.count_nonzero(self._free[0])]), []
        for part, turn, free in zip(parts, self._turns, self._free, strict=False):
            lower = np.zeros_like(turn)
            lower[free] = part
            matrices.append(turn @ lower @ turn.conj().T)
        return matrices
