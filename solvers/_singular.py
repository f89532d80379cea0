"""The singular vectors that HOOI and Zhang and Kollar's method take at every step."""

import math

import numpy as np
from scipy.linalg.lapack import dsyevr, zheevr

from stiefel_anti._kernels.compiler import compiled
from stiefel_anti._support.typing import Array

# A Gram matrix knows its eigenvalues to 1e-16 of the largest, so it serves down to this ratio.
_GRAM_RANGE = 1e-3
# Beyond this size of a Gram matrix, LAPACK is faster than squaring it.
_LARGEST_SQUARED = 48


def leading_singular(matrix: Array, count: int) -> tuple[Array, Array]:
    """At least `count` left singular vectors and their values, the largest first."""
    gram, is_tall = _smaller_gram(matrix)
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


def leading_vector(matrix: Array) -> Array:
    """A left singular vector of the largest singular value."""
    if min(matrix.shape) <= _LARGEST_SQUARED:
        gram, is_tall = _smaller_gram(matrix.astype(np.result_type(matrix, float), copy=False))
        if (row := _square_to_rank_one(gram)) >= 0:
            vector = matrix @ gram[:, row] if is_tall else gram[:, row]
            return np.asarray(vector / math.sqrt(np.vdot(vector, vector).real))
    return leading_singular(matrix, 1)[0][:, 0]


def _smaller_gram(matrix: Array) -> tuple[Array, bool]:
    is_tall = matrix.shape[0] > matrix.shape[1]
    return matrix.conj().T @ matrix if is_tall else matrix @ matrix.conj().T, is_tall


@compiled
def _square_to_rank_one(gram: Array) -> int:
    """Square and scale in place, and return the fullest row; or -1 for a tie or underflow."""
    for squarings in range(30):
        square = np.dot(gram, gram) if squarings else gram
        trace, fullest = 0.0, 0
        for k in range(len(gram)):
            trace += square[k, k].real
            fullest = k if square[k, k].real > square[fullest, fullest].real else fullest
        if not trace > 1e-280:
            break
        for i in range(len(gram)):
            for j in range(len(gram)):
                gram[i, j] = square[i, j] * (1 / trace)
        # The eigenvalues summed to 1, so all but one were below 1e-8 before they were squared.
        if squarings and trace > 1 - 1e-8:
            return fullest
    return -1
