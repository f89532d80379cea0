"""Write a change of basis as sweeps of Givens rotations between adjacent coordinates.

Adjacent rotations need no signs in packed storage and act on long contiguous runs. The sweep for
size m rotates (p, p + 1) for p = max(0, m - 1 - band), ..., m - 2, and settles coordinate m - 1.
Each rotation maps (x, y) to (c x + s y, c y - conj(s) x), with c real.
"""

from typing import Any, NamedTuple

import numpy as np

from stiefel_anti._kernels.compiler import compiled, inlined, internal, scaled
from stiefel_anti._kernels.matrices import adjoint, squared
from stiefel_anti._kernels.vectors import add_multiple, keep_small, lanes, load, store, times
from stiefel_anti._support.typing import Array


class Sweeps(NamedTuple):
    """The sweeps for the sizes n, ..., stop + 1; row m - 1 of each (n, band) table has size m."""

    cosines: Array
    sines: Array
    stop: int


def subspace_sweeps(columns: Array) -> tuple[Sweeps, Array]:
    """Sweeps that turn the span of r `columns` into the first r coordinates, and the new basis.

    Only r rotations per coordinate are needed, because the subspace has a basis whose column j
    ends in row n - r + j, and each sweep keeps that staircase.
    """
    rank = columns.shape[1]
    staircase = np.array(columns, order="C")
    if rank > 16:  # LAPACK builds the first staircase faster than the kernel's own rotations
        mixing = np.linalg.qr(staircase[::-1][:rank].conj().T)[0]
        staircase = np.ascontiguousarray(staircase @ mixing[:, ::-1])
    cosines, sines, basis = subspace_rotations(staircase, rank > 16)
    return Sweeps(cosines, sines, rank), basis


def unitary_sweeps(unitary: Array) -> tuple[Sweeps, Array]:
    """Sweeps and then phases, one per coordinate, that together multiply by unitary^H."""
    n = len(unitary)
    work = np.array(unitary, order="C")
    sweeps = Sweeps(np.ones((n, n)), np.zeros((n, n), dtype=unitary.dtype), 1)
    _diagonalize(work, sweeps.cosines, sweeps.sines)
    return sweeps, work.diagonal().conj()


@internal
def _annihilator(keep: Any, clear: Any) -> tuple[float, Any]:
    """The rotation that maps (keep, clear) to (something, 0)."""
    if clear == 0:
        return 1.0, clear
    kept = squared(keep)
    if 1e-100 < kept < 1e100 and squared(clear) < 1e100:  # the usual case, without slow hypot
        inverse = 1 / np.sqrt(kept * (kept + squared(clear)))
        return kept * inverse, scaled(inverse, keep * np.conj(clear))
    length = np.hypot(abs(keep), abs(clear))
    phase = keep / abs(keep) if keep != 0 else keep + 1
    return abs(keep) / length, phase * np.conj(clear / length)


@inlined
def rotate(a: Any, b: Any, cosine: float, sine: Any) -> tuple[Any, Any]:
    return scaled(cosine, a) + sine * b, scaled(cosine, b) - np.conj(sine) * a


@internal
def _rotate_rows(matrix: Array, upper: int, cosine: float, sine: Any) -> None:
    width = matrix.shape[1]
    for column in range(0, width, lanes(matrix)):
        at, count = upper * width + column, width - column
        x, y = load(matrix, at, count), load(matrix, at + width, count)
        store(matrix, at, count, add_multiple(times(cosine, x), sine, y))
        store(matrix, at + width, count, add_multiple(times(cosine, y), -np.conj(sine), x))


@compiled
def subspace_rotations(columns: Array, is_staircase: bool) -> tuple[Array, Array, Array]:
    """The cosines, sines and basis of `subspace_sweeps`. The columns are overwritten."""
    keep_small()
    n, rank = columns.shape
    unsettled = 0 if is_staircase else rank - 1  # columns that do not yet end in their row
    for last in range(unsettled, 0, -1):
        row = n - rank + last
        for j in range(last):
            cosine, sine = _annihilator(columns[row, last], columns[row, j])
            for i in range(row + 1):
                columns[i, last], columns[i, j] = rotate(
                    columns[i, last], columns[i, j], cosine, sine
                )
    cosines, sines = np.empty((n, rank)), np.empty((n, rank), columns.dtype)
    inverse = np.empty((n, n), columns.dtype)
    for i in range(n):
        for j in range(n):
            inverse[i, j] = i == j
        for j in range(rank):
            cosines[i, j], sines[i, j] = 1, 0
    for size in range(n, rank, -1):
        for j in range(rank):
            upper = size - 1 - rank + j
            cosine, sine = _annihilator(columns[upper, j], columns[upper + 1, j])
            cosines[size - 1, j], sines[size - 1, j] = cosine, sine
            _rotate_rows(columns, upper, cosine, sine)
            _rotate_rows(inverse, upper, cosine, sine)
    return cosines, sines, adjoint(inverse)


@compiled
def _diagonalize(unitary: Array, cosines: Array, sines: Array) -> None:
    for last in range(len(unitary) - 1, 0, -1):
        for upper in range(last):
            cosine, sine = _annihilator(unitary[upper + 1, last], unitary[upper, last])
            sine = -np.conj(sine)  # the upper entry is the one to clear
            cosines[last, upper], sines[last, upper] = cosine, sine
            _rotate_rows(unitary, upper, cosine, sine)
