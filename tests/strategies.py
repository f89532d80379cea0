"""Seeded hypothesis strategies for small tensors that a dense reference can check."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

import stiefel_anti as sa
from tests import reference

LARGEST_SIZE = {2: 12, 3: 10, 4: 9, 5: 8, 6: 8}


class Case(NamedTuple):
    tensor: sa.AntisymmetricTensor
    factor: np.ndarray
    rng: np.random.Generator


@st.composite
def cases(draw, orders=(2, 3, 4, 5, 6), rank_below_order=0):
    order = draw(st.sampled_from(orders))
    n = draw(st.integers(order, LARGEST_SIZE[order]))
    rank = draw(st.integers(order - rank_below_order, n))
    dtype = draw(st.sampled_from([float, complex]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    factor = reference.orthonormal(rng, n, rank, dtype)
    if draw(st.integers(0, 4)) == 0:  # exact zeros take their own branches in the rotations
        factor = np.eye(n, dtype=dtype)[:, rng.permutation(n)[:rank]]
    return Case(reference.gaussian_tensor(rng, n, order, dtype), factor, rng)
