"""Equally spaced points in one to three dimensions, and the transforms that suit them.

Functions on a grid are rows of length n, with the last axis running fastest.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft

from stiefel_anti._kernels.threads import parallel_map, spans
from stiefel_anti._support.checks import finite_array, whole_number
from stiefel_anti._support.typing import Array

_NAMES = "xyz"
# Rows are transformed in batches of about this many numbers, which stay in the cache.
_BATCH = 1 << 16


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """The points of each axis, and whether its ends are joined or lie one spacing from a wall."""

    axes: tuple[Array, ...]
    periodic: tuple[bool, ...]

    @classmethod
    def checked(cls, points: Any, periodic: bool | Sequence[bool]) -> "Grid":
        """From one array of points or a tuple of them, as users pass them."""
        several = isinstance(points, tuple | list) and len(points) > 0 and np.ndim(points[0]) > 0
        given = list(points) if several else [points]
        if len(given) > len(_NAMES):
            raise ValueError(f"a grid has one to three axes, got {len(given)}")
        ends = [periodic] * len(given) if np.ndim(periodic) == 0 else list(np.ravel(periodic))
        if len(ends) != len(given) or not all(isinstance(end, bool | np.bool_) for end in ends):
            raise ValueError(
                f"periodic must be True or False, or one of them for each axis; got {periodic!r}"
            )
        return cls(tuple(map(_checked_axis, given, _NAMES)), tuple(map(bool, ends)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def spacings(self) -> list[float]:
        return [float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in self.axes]

    def kinetic_levels(self, stencil: int | None) -> Array:
        """The eigenvalues of -1/2 Laplacian, in the order of `to_waves`."""
        levels = []
        for size, spacing, periodic in zip(self.shape, self.spacings, self.periodic, strict=True):
            if periodic:
                angles = 2 * np.pi * np.fft.fftfreq(size)
            else:
                angles = np.pi * np.arange(1, size + 1) / (size + 1)
            levels.append(_squared_wave_numbers(angles, stencil) / (2 * spacing**2))
        return np.asarray(functools.reduce(np.add.outer, levels)).ravel()

    def to_waves(self, rows: Array) -> Array:
        """The orthogonal transform to the box's standing waves, which is its own inverse."""
        return self.in_batches(self._to_waves, rows)

    def _to_waves(self, block: Array) -> Array:
        for axis, periodic in enumerate(self.periodic, start=1):
            if periodic:  # Hartley's transform, whose waves are cos + sin
                spectrum = scipy.fft.fft(block, axis=axis, norm="ortho")
                block = spectrum.real - spectrum.imag
            else:
                block = scipy.fft.dst(block, 1, axis=axis, norm="ortho")
        return block

    def in_batches(self, function: Callable[[Array], Array], rows: Array) -> Array:
        """Apply a real linear map, which takes a stack of arrays of our shape, to every row."""
        if rows.dtype.kind == "c":
            return self.in_batches(function, rows.real) + 1j * self.in_batches(function, rows.imag)
        stack, out = rows.reshape(-1, *self.shape), np.empty(rows.shape)

        def fill(span: slice) -> None:
            out.reshape(stack.shape)[span] = function(stack[span])

        parallel_map(fill, spans(len(stack), _BATCH // rows.shape[-1]))
        return out

    def distances(self) -> Array:
        """From the first point to every point, the short way round where the ends are joined."""
        squares = []
        for size, spacing, periodic in zip(self.shape, self.spacings, self.periodic, strict=True):
            steps = np.arange(size)
            squares.append(
                (spacing * (np.minimum(steps, size - steps) if periodic else steps)) ** 2
            )
        return np.sqrt(functools.reduce(np.add.outer, squares))


def checked_stencil(stencil: int | None) -> int | None:
    if stencil is not None and whole_number(stencil, "stencil", 3) % 2 == 0:
        raise ValueError(f"stencil must be an odd number of points, such as 3; got {stencil}")
    return None if stencil is None else int(stencil)


def _squared_wave_numbers(angles: Array, stencil: int | None) -> Array:
    """Central differences give the leading terms of the series of angle^2 in sin(angle / 2)."""
    if stencil is None:
        return angles**2
    total, square = np.zeros_like(angles), np.sin(angles / 2) ** 2
    for k in range(1, stencil // 2 + 1):
        total += 2 * 4**k / (k**2 * math.comb(2 * k, k)) * square**k
    return total


def _checked_axis(points: Any, name: str) -> Array:
    axis = finite_array(points, f"the axis {name}", copy=True)
    if axis.ndim != 1 or len(axis) < 2 or axis.dtype.kind == "c":
        raise ValueError(
            f"the axis {name} has shape {axis.shape} and type {axis.dtype}; pass two or more real "
            "points in one dimension, or a tuple (x, y) of such axes, and not a meshgrid"
        )
    steps = np.diff(axis)
    given = np.asarray(points).dtype
    precision = np.finfo(given if given.kind == "f" else float).eps
    if not (steps > 0).all():
        raise ValueError(f"the points of the axis {name} must increase")
    if np.ptp(steps) > 1e-9 * steps.mean() + 8 * precision * np.abs(axis).max():
        raise ValueError(
            f"the points of the axis {name} are not equally spaced: the steps range from "
            f"{steps.min():.10g} to {steps.max():.10g}; make them with numpy.linspace, or pass "
            "your own matrices to Hamiltonian"
        )
    axis.flags.writeable = False
    return axis
