"""The weight outside a model space near given orbitals, with Hessian products only."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stiefel_anti._core.expansion import EPSILON, Expansion, Step, rounding
from stiefel_anti._core.points import as_vector, parts_of
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array, Point
from stiefel_anti.fermions._orbitals.flag import Flag, as_point
from stiefel_anti.fermions._states.idle import IdleOrbitals
from stiefel_anti.fermions._states.model_space import SpinSpace, for_electrons
from stiefel_anti.fermions._states.projection import Projected

# A stationary determinant with more than 5/7 of the weight is the best; see `dominant_bound`.
_DOMINANT = 0.72
# At a smaller gradient norm, what that bound leaves to gain is rounding.
_STATIONARY = 1e-6


class FlagExpansion(Expansion[Point]):
    """Each unitary Q of the point moves as Q exp(K), and the coordinates are the free entries of K.

    They refer to the natural orbitals of the projected state. The curvature for turning two of
    those into each other is about the difference of their occupations, which is the preconditioner.
    """

    is_summed = False
    # After `widen`, makes the expansion that also has the coordinates which mix in idle orbitals.
    in_all_directions: Callable[[], "FlagExpansion"] | None = None
    _idle: IdleOrbitals | None = None

    def __init__(
        self,
        frames: Sequence[Array],
        flags: Sequence[Flag],
        spaces: Sequence[SpinSpace],
        projection: Projected,
    ) -> None:
        self._frames, self._flags, self._spaces = frames, flags, spaces
        self._projection = projection
        self._sets = 0, len(flags) - 1  # which unitary each spin uses
        kept = min(float(np.vdot(projection.amplitudes, projection.amplitudes).real), 1.0)
        # What a list loses is mostly outside the list, so it is known only as a difference.
        super().__init__(as_point(frames), max(1 - kept, EPSILON), kept)
        self.noise = rounding(kept)

    def sharpen(self, value: float) -> None:
        """Take a value that was summed from the discarded part."""
        super().__init__(self.point, value, self.kept)
        self.is_summed = True

    def widen(self, idle: IdleOrbitals) -> None:
        """Let points and tangent vectors be those of the list that has these `idle` orbitals."""
        self._idle, self.point = idle, as_point([idle.frame(frame) for frame in self._frames])

    def defect(self) -> float:
        """The share by which the amplitudes may be off because the frames are not quite unitary."""
        total = 0.0
        for space, own in zip(self._spaces, self._sets, strict=True):
            columns = self._frames[own][:, space.places]
            excess = columns.conj().T @ columns - np.eye(columns.shape[1])
            total += math.sqrt(len(excess)) * float(np.linalg.norm(excess)) / 2
        return total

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
        parts = self._lower(vector)
        if self._idle is not None:
            margins = self._idle.full, len(self._idle.basis) - self._idle.used.stop
            parts = [np.pad(part, margins) for part in parts]
        return as_point(parts)

    def coordinates(self, tangent: Point) -> Array:
        used = slice(None) if self._idle is None else self._idle.used
        parts = zip(parts_of(tangent), self._flags, strict=True)
        return self._flat([part[used, used] * flag.mask for part, flag in parts])

    def retracted(self, vector: Array) -> Point:
        parts = zip(self._flags, self._frames, self._lower(vector), strict=True)
        frames = [flag.retraction(frame, lower) for flag, frame, lower in parts]
        return as_point(frames if self._idle is None else [self._idle.frame(x) for x in frames])

    def step(self, radius: float, tol: float = 0.0) -> Step:
        """At an exact fit the gradient is the rounding of the kept part, and leads nowhere."""
        if self.is_exact_fit and self.gradient_norm <= 10 * rounding(1):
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
    def is_exact_fit(self) -> bool:
        return self.value <= rounding(0 if self.is_summed else self.kept)

    def _by_set(self, by_spin: list[Array]) -> list[Array]:
        return by_spin if len(self._flags) == 2 else [by_spin[0] + by_spin[1]]

    @lazy
    def _spin_densities(self) -> list[Array]:
        """The projected state's density matrix for each spin, in the orbitals of the frames."""
        (alpha, beta), kept = self._spaces, self.kept
        amplitudes = for_electrons(self._projection, self._spaces, self._frames)
        return [alpha.density(amplitudes, kept), beta.density(amplitudes.T, kept)]

    @lazy
    def _turns(self) -> list[Array]:
        parts = zip(self._flags, self._frames, self._by_set(self._spin_densities), strict=True)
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
        real_parts = 2 if np.iscomplexobj(self._frames[0]) else 1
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
