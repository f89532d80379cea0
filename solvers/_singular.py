"""The singular vectors that HOOI and Zhang and Kollar's method take at every step."""

import numpy as np
from scipy.linalg.lapack import dsyevr, zheevr

from stiefel_anti._support.typing import Array

# A Gram matrix knows its eigenvalues to 1e-16 of the largest, so it serves down to this ratio.
_GRAM_RANGE = 1e-3


def leading_singular(matrix: Array, count: int) -> tuple[Array, Array]:
    """At least `count` left singular vectors and their values, the largest first."""
    is_tall = matrix.shape[0] > matrix.shape[1]
    gram = matrix.conj().T @ matrix if is_tall else matrix @ matrix.conj().T
    eigh, size = zheevr if gram.dtype.kind == "c" else dsyevr, len(gram)
    if count <= size:
        # Picking out eigenvalues pays only if they are few.
        lowest = size - count + 1 if size > 8 * count else 1
        squares, vectors, found, _, failed = eigh(gram, range="I", il=lowest, iu=size)
        squares, vectors = squares[:found][::-1][:count], vectors[:, :found][:, ::-1][:, :count]
        if not failed and found >= count and squares[-1] > _GRAM_RANGE * squares[0] > 1e-280:
            values = np.sqrt(squares)
            return matrix @ vectors / values if is_tall else vectors, values
    if matrix.shape[1] < count:  # then some directions hold nothing
        matrix = np.pad(matrix, [(0, 0), (0, count)])
    if matrix.shape[1] > 8 * len(matrix):  # the right vectors would be most of the work
        matrix = np.transpose(np.linalg.qr(matrix.T, mode="r"))
    return np.linalg.svd(matrix, full_matrices=False)[:2]
