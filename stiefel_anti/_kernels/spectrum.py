"""Norms and singular values that stay accurate at any scale."""

import math

import numpy as np

from stiefel_anti._kernels.threads import parallel_map, spans
from stiefel_anti._kernels.unfolding import row_blocks, unfold
from stiefel_anti._typing import Array

# A Gram matrix knows its eigenvalues to 1e-16 of the largest; below this ratio that is too little.
_GRAM_RANGE = 1e-4
# Partial sums per pass. Fixed, so that rounding does not depend on the number of threads.
_GROUPS = 16


def norm(values: Array) -> float:
    """The Euclidean norm, without overflow or underflow of the squares."""
    with np.errstate(all="ignore"):
        square = float(np.vdot(values, values).real)
    if 1e-280 < square < 1e280:
        return math.sqrt(square)
    largest = float(np.abs(values).max(initial=0))
    return largest * float(np.linalg.norm(values / largest)) if largest else 0.0


def natural_basis(
    values: Array, n: int, order: int, total: float, *, rough: bool = False
) -> tuple[Array, Array]:
    """Left singular vectors (n, n) and singular values (n,) of A[i, J] / total, largest first.

    With `total` the norm of `values`, the squared singular values are the occupations, which sum
    to the order. `rough` accepts a Gram matrix whatever it loses of the small ones.
    """
    blocks = row_blocks(n, order, math.prod(values.shape[1:]))
    groups = [blocks[span] for span in spans(len(blocks), max(2, -(-len(blocks) // _GROUPS)))]

    def block(rows: slice) -> Array:
        part = unfold(values, n, order, rows, 1 / (total or 1))
        return np.moveaxis(part, 1, -1).reshape(-1, n) if part.ndim > 2 else part

    def gram(group: list[slice]) -> Array:
        return sum((part.T @ part.conj() for part in map(block, group)), zero)

    def triangle(group: list[slice]) -> Array:
        factor = zero
        for rows in group:
            factor = np.linalg.qr(np.vstack([factor, block(rows)]), mode="r")
        return factor

    zero = np.zeros((n, n), dtype=values.dtype)
    squares, vectors = np.linalg.eigh(sum(parallel_map(gram, groups), zero))
    if rough or squares[0] >= _GRAM_RANGE * squares[-1]:
        return vectors[:, ::-1], np.sqrt(np.maximum(squares[::-1], 0))
    return left_singular(np.vstack(parallel_map(triangle, groups)).T)


def left_singular(matrix: Array) -> tuple[Array, Array]:
    """All m left singular vectors and m singular values of an (m, k) matrix."""
    rows, columns = matrix.shape
    if columns > 8 * rows:  # the right vectors would be most of the work
        matrix = np.linalg.qr(matrix.T, mode="r").T
    elif columns < rows:
        matrix = np.hstack([matrix, np.zeros((rows, rows - columns))])
    vectors, singular_values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors, singular_values
