"""The antisymmetric Jacobi algorithm."""

from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
from stiefel_anti.solvers._driver.solver import Settings, Solver

from stiefel_anti._kernels.compiler import compiled
from stiefel_anti._kernels.jacobi import PivotRows, RotatedRows, RowSource
from stiefel_anti._kernels.matrices import conjugate_product, dot, squared
from stiefel_anti._support.checks import non_negative
from stiefel_anti._support.typing import Array
from stiefel_anti.interfaces import Rotations


class Jacobi(Solver):
    """Givens rotations between a column of U and one of its complement.

    An iteration is one sweep over the pivots (i, j), i < r <= j, row by row. A pivot is skipped
    unless its entry of the (n - r) by r gradient is at least epsilon times that gradient's norm,
    which is taken at the start of the row. Otherwise the two columns are rotated by the best angle,
    atan2(2 |alpha2|, alpha1 - alpha3) / 2, with the phase of alpha2. Every iterate is
    antisymmetric, and the error never grows.

    Parameters
    ----------
    epsilon : float, optional
        Below 2/n, so that some pivot qualifies. By default 1/(10 n).

    Examples
    --------
    >>> A = sa.gallery.random_tensor(8, 3)
    >>> sa.approximate(A, 5, solver=sa.solvers.Jacobi(epsilon=0.05)).converged
    True

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983, Algorithm 3.
    """

    needs = (Rotations,)

    def __init__(self, *, epsilon: float | None = None, **settings: Unpack[Settings]) -> None:
        super().__init__(**settings)
        self.epsilon = None if epsilon is None else non_negative(epsilon, "epsilon")

    def iterate(self, cost: Any, point: Array) -> Iterator[Array]:
        yield point
        source, rank = cost.capability(RowSource), point.shape[1]
        rows: PivotRows = source.pivot_rows(point) if source else RotatedRows(cost.frame(point))
        epsilon = 1 / (10 * cost.n) if self.epsilon is None else self.epsilon
        while True:
            rotations = 0
            for i in range(rank):
                rotated, cosines, sines = row_of_pivots(rows.slices(), rows.lookup, i, epsilon)
                if rotated:
                    rows.rotate(i, cosines, sines)
                rotations += rotated
            if not rotations:
                return
            yield rows.basis[:, :rank].copy()

    def require_applies(self, cost: Any) -> None:
        super().require_applies(cost)
        limit = 2 / cost.n
        if self.epsilon is not None and self.epsilon >= limit:
            raise ValueError(f"epsilon must be below 2/n = {limit:.4g}, got {self.epsilon}")


@compiled
def row_of_pivots(slices: Array, lookup: Array, i: int, epsilon: float) -> tuple[int, Array, Array]:
    """How many pivots (i, j) are rotated, and their cosines and sines at [j].

    The angles need only the slices A[J, :] over the sets J of the core without i, for which
    lookup[i, J] is not zero. These columns do not move during the row.
    """
    rank, n = len(lookup), slices.shape[1]
    gradient = conjugate_product(slices[:, :rank].T, slices[:, rank:])
    threshold = epsilon * np.sqrt(dot(gradient, gradient))
    sets = np.flatnonzero(lookup[i]).astype(np.uint64)
    rotated, cosines, sines = 0, np.ones(n), np.zeros(n, slices.dtype)
    for j in range(rank, n):
        alpha1, alpha2, alpha3 = 0.0, slices.dtype.type(0), 0.0
        for J in sets:
            alpha1 += squared(slices[J, i])
            alpha2 += np.conj(slices[J, i]) * slices[J, j]
            alpha3 += squared(slices[J, j])
        if abs(alpha2) >= threshold:
            angle = np.arctan2(2 * abs(alpha2), alpha1 - alpha3) / 2
            phase = alpha2 / abs(alpha2) if alpha2 != 0 else alpha2 + 1
            cosine, sine = np.cos(angle), np.sin(angle) * phase
            for J in sets:
                slices[J, i] = cosine * slices[J, i] + np.conj(sine) * slices[J, j]
            rotated, cosines[j], sines[j] = rotated + 1, cosine, sine
    return rotated, cosines, sines
