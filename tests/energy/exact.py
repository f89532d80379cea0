"""Hamiltonians on the whole space, from Kronecker products and nothing of the package's."""

import itertools
import math

import numpy as np

from tests import reference


def random_pair(rng, n, dtype=float):
    """A one-body matrix with rising levels, and an interaction."""
    h, w = reference.normal(rng, (n, n), dtype), rng.standard_normal((n, n))
    return (h + h.conj().T) / 4 + np.diag(np.arange(n)), (w + w.T) / 4


def applied(h, w, array):
    """H times an array with one axis for each particle."""
    total, n = 0, len(h)
    for axis in range(array.ndim):
        total = total + np.moveaxis(np.tensordot(h, array, (1, axis)), 0, axis)
    for pair in itertools.combinations(range(array.ndim), 2):
        total = total + w.reshape([n if axis in pair else 1 for axis in range(array.ndim)]) * array
    return total


def determinants(n, particles):
    """Orthonormal arrays that are antisymmetric within each spin, in the order of a CI vector."""
    spins = []
    for count in particles:
        arrays = []
        for indices in reference.colex_sets(n, count):
            array = np.zeros((n,) * count)
            array[indices] = 1
            arrays.append(reference.signed_sum(array) / math.sqrt(math.factorial(count)))
        spins.append(arrays)
    return np.array([np.multiply.outer(*pair) for pair in itertools.product(*spins)])


def matrix(h, w, particles):
    basis = determinants(len(h), particles)
    images = np.array([applied(h, w, array).ravel() for array in basis])
    return basis.reshape(len(basis), -1) @ images.T


def levels(h, w, particles):
    return np.linalg.eigvalsh(matrix(h, w, particles))


def harmonic(free_energy, particles, dimensions=1, coupling=0.1):
    return dimensions / 2 + (free_energy - dimensions / 2) * math.sqrt(1 + 2 * particles * coupling)
