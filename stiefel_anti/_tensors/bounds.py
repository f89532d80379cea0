"""Lower bounds on the relative error of any approximation of a tensor at a given rank."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from stiefel_anti._core import bases
from stiefel_anti._core.proofs import Relaxed
from stiefel_anti._kernels import spectrum, transforms
from stiefel_anti._proofs import forms, spectra
from stiefel_anti._proofs.certificate import Certificate
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.packed import PackedTensor, attained_rank


def tensor_bounds(tensor: PackedTensor, rank: int, free: bool) -> Iterator[Certificate]:
    """The occupation bound, then those from all affordable unfoldings."""
    n, order, occupations = tensor.n, tensor.order, tensor.natural_orbitals()[0]
    rank = attained_rank(rank, order)
    # The bound's square is one occupation, or a sum of k of them over the smaller of k and d.
    of_square = spectrum.gram_rounding(occupations, order) * max(1, math.sqrt(n - rank) / order)
    bound = spectra.occupation_bound(occupations, rank, order)
    yield lowered(bound, n * math.comb(n, order - 1), of_square)
    if free or rank >= n or not tensor.norm():
        return
    for modes in range(2, order // 2 + 1):
        shape = math.comb(n, modes), math.comb(n, order - modes)
        if not spectra.affordable(*shape):
            yield spectra.skipped_unfolding(*shape)
            return
        singular_values = tensor.singular_values(modes) / tensor.norm()
        bound = spectra.unfolding_bound(singular_values, math.comb(rank, modes))
        yield lowered(bound, math.prod(shape))


def lowered(found: Certificate, operations: int, of_square: float = 0.0) -> Certificate:
    """Allow for so many steps of orthogonal transformations, and for an error in the square."""
    bound = math.sqrt(max(found.bound**2 - of_square, 0)) - spectrum.orthogonal_rounding(operations)
    return dataclasses.replace(found, bound=max(bound, 0.0))


def tensor_relaxation(tensor: PackedTensor, rank: int, factor: Array) -> Relaxed | str:
    """The relaxation at the largest attainable rank, or why there is none."""
    attained = attained_rank(rank, tensor.order)
    if tensor.values.dtype.kind == "c" and attained > tensor.order:
        return "the relaxation covers complex factors only where the rank is the order"
    return Relaxed(
        forms.subspaces(tensor.values, tensor.order, attained),
        [attained_factor(tensor, factor)],
        [tensor.natural_orbitals()],
        lambda found: bases.completed(found[0][:, :attained], *tensor.natural_orbitals())[:, :rank],
    )


def attained_factor(tensor: PackedTensor, factor: Array) -> Array:
    """The factor without the direction that its core cannot use, if its rank is not attainable."""
    rank, order = factor.shape[1], tensor.order
    if attained_rank(rank, order) == rank:
        return factor
    core = transforms.projected(tensor.values, order, factor)
    natural = spectrum.natural_basis(core, rank, order, spectrum.norm(core))[0]
    return np.asarray(factor @ natural[:, :-1])
