"""Norms and singular values that stay accurate at any scale."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dsyev, zheev

from stiefel_anti._kernels.colex import count
from stiefel_anti._kernels.gram import gram, panel_width, sum_in_pairs
from stiefel_anti._kernels.threads import parallel_map, spans
from stiefel_anti._kernels.unfolding import BLOCK, block_groups, unfold
from stiefel_anti._support.typing import Array

# A Gram matrix knows its eigenvalues to 1e-16 of the largest; below this ratio that is too little.
_GRAM_RANGE = 1e-4
_UNIT_ROUNDOFF = 2.0**-53
# Up to this many entries it is formed whole, which spares a first script compiling `gram`.
_SMALL_UNFOLDING = BLOCK // 2


def squared_norm(values: Array) -> float:
    """The sum of the squared moduli. It is taken in pairs, so that no small terms are lost."""
    flat = np.asarray(values, complex if values.dtype.kind == "c" else float).ravel("K").view(float)
    if len(flat) <= 32:
        return float(flat @ flat)
    if len(flat) <= BLOCK:
        return float(np.square(flat).sum())
    return float(np.sum([np.square(flat[span]).sum() for span in spans(len(flat), BLOCK)]))


def norm(values: Array) -> float:
    """The Euclidean norm, without overflow or underflow of the squares."""
    with np.errstate(all="ignore"):
        square = squared_norm(values)
        if 1e-280 < square < 1e280:
            return math.sqrt(square)
        # The floor keeps the reciprocal finite, which NumPy may form to divide.
        scale = float(np.abs(values).max(initial=1e-300))
        return scale * math.sqrt(squared_norm(values / scale))


def orthogonal_rounding(operations: int) -> float:
    """How far so many steps of orthogonal transformations move a unit vector or matrix.

    Their errors point in unrelated directions, and so add up in squares.
    """
    return _UNIT_ROUNDOFF * math.sqrt(operations)


def gram_rounding(occupations: Array, order: int) -> float:
    """At worst, the Frobenius norm of the error in the Gram matrix that gave these occupations.

    It is 0 if `natural_basis` has used a QR decomposition instead.
    """
    n, rows = len(occupations), count(len(occupations), order - 1)
    if occupations[-1] < _GRAM_RANGE * occupations[0] / 2:
        return 0.0
    # A panel is summed term by term, the panels in pairs, and the eigenvalues take n steps more.
    return _UNIT_ROUNDOFF * order * (panel_width(n, rows) + 2 * rows.bit_length() + n)


def natural_basis(
    values: Array, n: int, order: int, total: float, *, rough: bool = False
) -> tuple[Array, Array]:
    """Left singular vectors (n, n) and singular values (n,) of A[i, J] / total, largest first.

    With `total` the norm of `values`, the squared singular values are the occupations, which sum
    to the order. `rough` accepts a Gram matrix whatever it loses of the small ones.
    """
    scale, zero = 1 / (total or 1), np.zeros((n, n), dtype=values.dtype)

    def block(rows: slice) -> Array:
        part = unfold(values, n, order, rows, scale)
        return np.moveaxis(part, 1, -1).reshape(-1, n) if part.ndim > 2 else part

    def over_groups(function: Callable[[list[slice]], Array]) -> list[Array]:
        return parallel_map(function, block_groups(n, order, math.prod(values.shape[1:])))

    def square(group: list[slice]) -> Array:
        return sum_in_pairs((part.T @ part.conj() for part in map(block, group)), zero)

    def triangle(group: list[slice]) -> Array:
        factor = zero
        for rows in group:
            factor = _triangular_factor(np.vstack([factor, block(rows)]))
        return factor

    if count(n, order - 1) * n * math.prod(values.shape[1:]) <= _SMALL_UNFOLDING:
        matrix = square([slice(None)])
    elif values.ndim == 1 and n >= order >= 2:
        matrix = gram(values, n, order, scale)
    else:
        matrix = sum_in_pairs(over_groups(square), zero)
    squares, vectors = _eigh(matrix)
    if rough or squares[0] >= _GRAM_RANGE * squares[-1]:
        return vectors[:, ::-1], np.sqrt(np.maximum(squares[::-1], 0))
    return left_singular(np.vstack(over_groups(triangle)).T)


def _eigh(matrix: Array) -> tuple[Array, Array]:
    """On a tiny matrix NumPy's wrapper takes longer than LAPACK."""
    if 0 < len(matrix) <= 24:
        values, vectors, failed = (zheev if matrix.dtype.kind == "c" else dsyev)(matrix)
        if not failed:
            return values, vectors
    return np.linalg.eigh(matrix)


def _triangular_factor(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def density_basis(amplitudes: Array, density: Array | None = None) -> tuple[Array, Array]:
    """Eigenvectors and decreasing eigenvalues of F F^H, for F with entries of size 1 at most.

    `density` is that product, if it is at hand.
    """
    density = amplitudes @ amplitudes.conj().T if density is None else density
    squares, vectors = _eigh(density)
    if not len(squares) or squares[0] > _GRAM_RANGE * squares[-1]:
        return vectors[:, ::-1].copy(), squares[::-1].copy()
    vectors, singular_values = left_singular(amplitudes)
    return np.ascontiguousarray(vectors), singular_values**2


def left_singular(matrix: Array) -> tuple[Array, Array]:
    """All m left singular vectors and m singular values of an (m, k) matrix."""
    rows, columns = matrix.shape
    if columns > 8 * rows:  # the right vectors would be most of the work
        matrix = _triangular_factor(matrix.T).T
    elif columns < rows:
        matrix = np.hstack([matrix, np.zeros((rows, rows - columns))])
    vectors, singular_values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors, singular_values
