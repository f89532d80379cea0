"""A list's overlap with one determinant, with all its first and second derivatives.

For the rows M of a string, the first derivatives of det(M) are det(M) M^-1, and the second are
det(M) times the 2 by 2 minors of M^-1. To do without the inverse, all pivots of M but the smallest
are eliminated. With their product p and the last pivot s, M^-1 = A + X / s for an X of rank one.
The minors of X vanish, so s cancels: what is left pairs A with B = p (X + s A / 2).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from stiefel_anti._kernels.compiler import compiled
from stiefel_anti._kernels.vectors import add_multiple, lanes, load, store, zeros
from stiefel_anti._support.typing import Array

# A zero pivot is replaced by this, which moves the matrix by far less than rounding does.
_SMALLEST_PIVOT = 1e-40
# The most electrons of a spin. The sums are padded to this many columns, to be whole vectors.
WIDTH = 8
_LINE = 64


def derivatives(
    matrix: scipy.sparse.csr_array, sets: Sequence[Array], columns: Sequence[Array], depth: int
) -> tuple[Any, Array, Array]:
    """w_alpha^T `matrix` w_beta, where w holds the minors of a spin's `columns`, to order `depth`.

    `sets` has the occupied orbitals of each spin's strings. The gradient and the Hessian are by the
    entries of both spins' columns in a row, and are zero or empty beyond it.
    """
    minors, firsts, inverses = zip(*map(_cofactors, sets, columns), strict=True)
    weights = matrix @ minors[1], matrix.T @ minors[0]
    dtype, cut, total = minors[0].dtype, columns[0].size, columns[0].size + columns[1].size
    gradient, hessian = np.zeros(total, dtype), np.zeros((total if depth > 1 else 0,) * 2, dtype)
    for spin, own in enumerate([slice(cut), slice(cut, total)] if depth else []):
        n, size = columns[spin].shape
        second = _sums((n if depth > 1 else 0, n, size), dtype)
        parts = minors[spin], firsts[spin], inverses[spin], weights[spin]
        _accumulate(sets[spin], *parts, gradient[own], second)
        if depth > 1:
            second = (second - second.swapaxes(0, 1))[..., :size]
            second = second - second.swapaxes(2, 3)
            hessian[own, own] = second.swapaxes(1, 2).reshape(n * size, n * size)
    if depth > 1 and 0 < cut < total:
        both, row = _sums((n, cut), dtype), _sums((n,), dtype)
        entries = matrix.indptr, matrix.indices, matrix.data
        _couple(*entries, sets[0], sets[1], firsts[0], firsts[1], np.zeros(n, bool), row, both)
        both = both[..., :size].swapaxes(0, 1).reshape(cut, total - cut)
        hessian[:cut, cut:], hessian[cut:, :cut] = both, both.T
    return minors[0] @ weights[0], gradient, hessian


def _sums(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Rows of zeros that start on cache lines, since a store across two lines is far slower."""
    size = math.prod(shape) * WIDTH * dtype.itemsize
    space = np.zeros(size + _LINE, np.uint8)
    return space[-space.ctypes.data % _LINE :][:size].view(dtype).reshape(*shape, WIDTH)


def _cofactors(sets: Array, columns: Array) -> tuple[Array, Array, Array]:
    """For each string det(M), and its first cofactors and A, both indexed like M."""
    size, dtype = columns.shape[1], columns.dtype
    minors = np.ones(len(sets), dtype)
    first, inverse = np.empty((2, len(sets), size, size), dtype)
    if size:
        space = np.empty((size, size), dtype), np.empty((2, size), np.uint32)
        _eliminate(sets, np.array(columns, order="C"), *space, minors, first, inverse)
    return minors, first, inverse


@compiled
def _eliminate(
    sets: Array, columns: Array, m: Array, order: Array, minors: Array, first: Array, a: Array
) -> None:
    size, last = columns.shape[1], columns.shape[1] - 1
    for string in range(len(sets)):
        for r in range(size):
            order[0, r] = order[1, r] = r
            for i in range(size):
                m[r, i] = columns[sets[string, r], i]
        product = m[0, 0] * 0 + 1
        for k in range(last):  # Gauss-Jordan exchanges, with complete pivoting
            largest, row, column = -1.0, k, k
            for r in range(k, size):
                for i in range(k, size):
                    modulus = abs(m[r, i].real) + abs(m[r, i].imag)
                    if modulus > largest:
                        largest, row, column = modulus, r, i
            order[0, k], order[0, row] = order[0, row], order[0, k]
            order[1, k], order[1, column] = order[1, column], order[1, k]
            for i in range(size):
                m[k, i], m[row, i] = m[row, i], m[k, i]
            for r in range(size):
                m[r, k], m[r, column] = m[r, column], m[r, k]
            pivot = m[k, k] if largest > _SMALLEST_PIVOT else _SMALLEST_PIVOT
            product *= -pivot if (row != k) != (column != k) else pivot
            inverse, m[k, k] = 1 / pivot, 1
            for i in range(size):
                m[k, i] *= inverse
            for r in range(size):
                if r != k:
                    factor, m[r, k] = m[r, k], 0
                    for i in range(size):
                        m[r, i] -= factor * m[k, i]

        schur, m[last, last] = m[last, last], 1
        minors[string] = minor = product * schur
        for i in range(size):
            left = product * m[i, last] if i == last else -product * m[i, last]
            for r in range(size):
                regular = m[i, r] if i < last and r < last else 0
                row, column = order[0, r], order[1, i]
                a[string, row, column] = regular
                first[string, row, column] = left * m[last, r] + minor * regular


@compiled
def _accumulate(
    sets: Array,
    minors: Array,
    first: Array,
    inverses: Array,
    weights: Array,
    gradient: Array,
    second: Array,
) -> None:
    """Add to `gradient`, and unless it is empty A[p, i] B[q, j] + B[p, i] A[q, j] to `second`.

    Only p < q is filled. B is the matrix of first cofactors less det(M) A / 2.
    """
    size, n = sets.shape[1], len(second)
    for string in range(len(sets)):
        weight, minor = weights[string], minors[string]
        for r in range(size):
            for i in range(size):
                gradient[sets[string, r] * size + i] += weight * first[string, r, i]
        for s in range(size if n else 0):
            for j in range(0, size, lanes(second)):
                offset = (string * size + s) * size + j
                a = add_multiple(zeros(), weight, load(inverses, offset, size - j))
                b = add_multiple(zeros(), weight, load(first, offset, size - j))
                b = add_multiple(b, -minor, a)
                for r in range(s):
                    place = (sets[string, r] * n + sets[string, s]) * size * WIDTH + j
                    for i in range(size):
                        total = load(second, place + i * WIDTH, WIDTH)
                        total = add_multiple(total, inverses[string, r, i], b)
                        total = add_multiple(total, first[string, r, i], a)
                        store(second, place + i * WIDTH, WIDTH, total)


@compiled
def _couple(
    starts: Array,
    indices: Array,
    values: Array,
    alpha: Array,
    beta: Array,
    of_alpha: Array,
    of_beta: Array,
    is_used: Array,
    row: Array,
    both: Array,
) -> None:
    """Add up each row of the matrix over the beta cofactors, and spread it by the alpha ones."""
    up, down = alpha.shape[1], beta.shape[1]
    used = np.empty(len(row), np.int64)
    for j in range(0, down, lanes(row)):
        for string in range(len(alpha)):
            for entry in range(starts[string], starts[string + 1]):
                other, value = np.int64(indices[entry]), values[entry]
                for s in range(down):
                    orbital = beta[other, s]
                    is_used[orbital] = True
                    cofactors = load(of_beta, (other * down + s) * down + j, down - j)
                    total = add_multiple(load(row, orbital * WIDTH, WIDTH), value, cofactors)
                    store(row, orbital * WIDTH, WIDTH, total)
            count = 0
            for q in range(len(row)):  # without a branch, which could not be predicted
                used[count] = q
                count, is_used[q] = count + is_used[q], False
            for q in used[:count]:
                summed = load(row, q * WIDTH, WIDTH)
                store(row, q * WIDTH, WIDTH, zeros())
                for r in range(up):
                    place = (q * both.shape[1] + alpha[string, r] * up) * WIDTH + j
                    for i in range(up):
                        total = load(both, place + i * WIDTH, WIDTH)
                        total = add_multiple(total, of_alpha[string, r, i], summed)
                        store(both, place + i * WIDTH, WIDTH, total)
