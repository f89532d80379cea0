"""Small determinant lists for the tests."""

import numpy as np

from stiefel_anti._files.formats import opened
from stiefel_anti._files.request import Request
from stiefel_anti.fermions import WaveFunction
from stiefel_anti.fermions._states.sparse import SparseWaveFunction


def open_list(path):
    """The source from which workers read their rows."""
    return opened(path, Request(sharded=True))


def thinned(dense, rng, share=0.6):
    """The state with only a share of its determinants."""
    matrix = dense.matrix * (rng.random(dense.matrix.shape) < share)
    return WaveFunction(matrix, dense.norb, dense.nelec)


def spread(state, norb, rng):
    """The same list with its orbitals scattered among `norb`, and their places there."""
    places = np.sort(rng.choice(norb, state.norb, replace=False)).tolist()
    *words, values = state.to_bitstrings()
    alpha, beta = (
        [sum(1 << place for p, place in enumerate(places) if word >> p & 1) for word in part]
        for part in (words[0][:, 0].tolist(), words[1][:, 0].tolist())
    )
    return SparseWaveFunction.from_bitstrings(alpha, beta, values, norb), places
