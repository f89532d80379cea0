"""Starting subspaces for a tensor."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from stiefel_anti._core import bases
from stiefel_anti._kernels import colex, spectrum, unfolding
from stiefel_anti._kernels.threads import spans
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.packed import PackedTensor, divisor
from stiefel_anti._tensors.separate import SeparateFactors

_BLOCK_SWEEPS = 50
# How many of the largest entries are looked through for some that fit together.
_LARGE_ENTRIES = 1000
# Steps of this length around a circle spread out evenly, however few they are.
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


def hosvd(tensor: PackedTensor, rank: int) -> Array:
    """The leading left singular vectors of the matricization."""
    return tensor.natural_orbitals()[1][:, :rank].copy()


def largest_entries(tensor: PackedTensor, rank: int, least: float) -> list[Array]:
    """The coordinates of the largest entries, if they keep more than the share `least`.

    An entry whose indices no longer fit into the rank is passed over.
    """
    values, n, order, scale = tensor.values, tensor.n, tensor.order, 1 / divisor(tensor)
    # The coordinates keep too little unless one of their entries is above this.
    bar = math.sqrt(least / math.comb(rank, order)) / scale
    blocks = spans(len(values), unfolding.BLOCK)
    if not any(np.abs(values[block]).max() > bar for block in blocks):
        return []
    places = np.concatenate([block.start + _largest(values[block]) for block in blocks])
    places = places[_largest(values[places])]
    sets = colex.index_sets(n, order, places[np.argsort(-np.abs(values[places]), kind="stable")])
    is_chosen = np.zeros(n, dtype=bool)
    while room := rank - is_chosen.sum():
        new = order - is_chosen[sets].sum(axis=1)
        (fitting,) = ((new > 0) & (new <= room)).nonzero()
        is_chosen[sets[fitting[0]] if len(fitting) else np.flatnonzero(~is_chosen)[:room]] = True
    if (scale * spectrum.norm(values[colex.products(is_chosen, order)])) ** 2 <= least:
        return []
    return [np.eye(n, dtype=tensor.values.dtype)[:, is_chosen].copy()]


def _largest(values: Array) -> Array:
    """The places of the `_LARGE_ENTRIES` largest, in increasing order."""
    rest = max(len(values) - _LARGE_ENTRIES, 0)
    return np.sort(np.argpartition(np.abs(values), rest)[rest:])


def drawn(
    tensor: PackedTensor, rank: int, rng: np.random.Generator, *, are_screened: bool
) -> Iterator[Array]:
    """Sketches and greedy starts. The greedy ones are dear, and so rarer where runs are cheap."""
    before, after = (6, 6) if are_screened else (0, 1)
    sketched = sketches(tensor, rank, rng)
    while True:
        yield from itertools.islice(sketched, before)
        yield greedy(tensor, rank, rng)
        yield from itertools.islice(sketched, after)


def sketches(tensor: PackedTensor, rank: int, rng: np.random.Generator) -> Iterator[Array]:
    """Random subspaces that lean towards the large occupations, some a little and some a lot.

    Noise adds the same to all occupations, so most lean by what they have above the smallest.
    Leaning far finds better optima where there are many, but in a small space just the HOSVD's.
    Two in six contain a natural orbital. If the tensor falls into weakly coupled blocks, they lead
    into that orbital's block, which a mixture of all would leave for the largest.
    """
    occupations, basis = tensor.natural_orbitals()
    excess = occupations - occupations[-1] + 1e-3 * occupations[0]
    steepest = excess**4 if tensor.n >= 4 * rank else occupations
    weights = np.array([excess, excess, occupations, excess**2, steepest, occupations])
    shares, place = np.cumsum(occupations)[:-1] / tensor.order, 0.0
    while True:
        mixtures = weights[:, :, None] * bases.gaussian(rng, (*weights.shape, rank), basis.dtype)
        for mixture in mixtures[2::3]:
            place = (place + _GOLDEN_SECTION) % 1
            mixture[:, 0] = np.arange(tensor.n) == np.searchsorted(shares, place)
        yield from basis @ np.linalg.qr(mixtures)[0]


def greedy(tensor: PackedTensor, rank: int, rng: np.random.Generator) -> Array:
    """A heavy wedge product, whose first direction is drawn at random, and the fullest others."""
    natural = tensor.natural_orbitals()
    (columns,) = bases.greedy(tensor.values, [0] * tensor.order, bases.sketch(*natural, 1, rng))
    return columns if rank == tensor.order else bases.completed(columns, *natural)[:, :rank].copy()


def eigenvector(tensor: PackedTensor, rank: int) -> Array:
    """Begovic Kovac and Kressner's start for order 4, from the (1,2)-matricization."""
    if tensor.order != 4 or rank != 4:
        raise ValueError(
            f"the eigenvector start needs order 4 and rank 4, got order {tensor.order} and rank "
            f"{rank}; use start='hosvd'"
        )
    matrix = tensor.matricization(2) / divisor(tensor)
    pairs = len(matrix)
    if np.iscomplexobj(matrix):  # complex symmetric: its Takagi vectors are eigenvectors of this
        matrix = np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]])
    # An SVD would mix the eigenvalues +x and -x, and such a mixture can span too little.
    eigenvalues, vectors = np.linalg.eigh(matrix)
    vector = vectors[:, np.abs(eigenvalues).argmax()]
    if len(vector) > pairs:
        vector = vector[:pairs] + 1j * vector[pairs:]
    return spectrum.left_singular(unfolding.to_dense(vector, tensor.n, 2))[0][:, :4]


def blocks(tensor: PackedTensor, rank: int) -> Array:
    """HOOI with d mutually orthogonal factors whose ranks sum to `rank`, side by side."""
    start = hosvd(tensor, rank)
    factors = [start[:, mode :: tensor.order] for mode in range(tensor.order)]
    contracted = SeparateFactors(tensor.values, tensor.order, 1 / (tensor.norm() or 1)).contracted
    previous = 0.0
    for _ in range(_BLOCK_SWEEPS):
        for mode, factor in enumerate(factors):
            others = factors[:mode] + factors[mode + 1 :]
            outer = bases.complement(np.hstack(others))
            vectors, weights = spectrum.left_singular(outer.conj().T @ contracted(others))
            factors[mode] = outer @ vectors[:, : factor.shape[1]]
        current = float(np.linalg.norm(weights[: factors[-1].shape[1]]))
        if current <= previous * (1 + 1e-6):
            break
        previous = current
    return np.hstack(factors)
