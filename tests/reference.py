"""Slow, obviously right dense versions of what the package computes on packed storage."""

import itertools
import math

import numpy as np

import stiefel_anti as sa


def colex_sets(n, order):
    if order < 0:
        return []
    return sorted(itertools.combinations(range(n), order), key=lambda indices: indices[::-1])


def sign(permutation):
    return (-1) ** sum(a > b for a, b in itertools.combinations(permutation, 2))


def signed_sum(array):
    orders = itertools.permutations(range(array.ndim))
    return sum(sign(axes) * array.transpose(axes) for axes in orders)


def dense(tensor):
    sets = np.array(colex_sets(tensor.n, tensor.order), dtype=int).reshape(-1, tensor.order)
    array = np.zeros(tensor.shape, dtype=tensor.dtype)
    for axes in itertools.permutations(range(tensor.order)):
        array[tuple(sets[:, axes].T)] = sign(axes) * tensor.values
    return array


def pack(array):
    return np.array([array[indices] for indices in colex_sets(len(array), array.ndim)])


def multiply(array, matrices):
    """Apply one matrix per mode, or the same one in all."""
    for matrix in [matrices] * array.ndim if isinstance(matrices, np.ndarray) else matrices:
        array = np.tensordot(array, matrix, axes=(0, 1))
    return array


def error(tensor, factor):
    array = dense(tensor)
    return np.linalg.norm(array - multiply(array, factor @ factor.conj().T))


def normal(rng, shape, dtype=float):
    real = rng.standard_normal(shape)
    return real + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else real


def orthonormal(rng, n, rank, dtype=float):
    return np.linalg.qr(normal(rng, (n, rank), dtype))[0]


def gaussian_tensor(rng, n, order, dtype=float):
    return sa.AntisymmetricTensor(normal(rng, math.comb(n, order), dtype), n, order)


def form(n, terms):
    """A tensor from terms such as "135 -146", with indices counted from 1."""
    sets = colex_sets(n, len(terms.split()[0].lstrip("-")))
    values = np.zeros(len(sets))
    for term in terms.split():
        indices = tuple(int(digit) - 1 for digit in term.lstrip("-"))
        values[sets.index(indices)] = -1 if term[0] == "-" else 1
    return sa.AntisymmetricTensor(values, n, len(sets[0]))


GHZ = form(6, "123 456")
W = form(6, "235 145 136")
LAGRANGIAN = form(6, "135 -146 -236 -245")
G2 = form(7, "123 145 167 246 -257 -347 -356")
