"""Climb from a subspace to a local maximum of the kept share, all in one compiled call.

The method is limited-memory BFGS on the logarithm of the kept share, so that it also gets away from
a start that keeps almost nothing. Its first guess of the inverse Hessian is the inverse density of
the core, which makes the first step that of orthogonal iteration. Old steps are carried along by
projecting their combination.
"""

import math
from typing import NamedTuple

import numpy as np

from stiefel_anti._kernels.colex import binomials
from stiefel_anti._kernels.compiler import compiled, inlined
from stiefel_anti._kernels.contraction import contract_down
from stiefel_anti._kernels.givens import subspace_rotations
from stiefel_anti._kernels.matrices import (
    add_multiple_of,
    add_product,
    adjoint,
    combination,
    conjugate_product,
    dot,
    inverse_root,
    product,
)
from stiefel_anti._kernels.rotations import reduce_block
from stiefel_anti._kernels.unfolding import unfold_rows
from stiefel_anti._kernels.vectors import keep_small, read_only, variable
from stiefel_anti._support.typing import Array

_MEMORY = 8
# Gains of the logarithm below this drown in rounding.
_NOISE = 1e-15
_LONGEST_STEP = 1.5
# The sum of squared sines within which a point is taken to belong to a known maximum. Distinct
# maxima of a thousand random and structured tensors were all at least 0.29 apart.
_BASIN = 0.01


class Goal(NamedTuple):
    """When an ascent ends."""

    settled: float  # it has arrived once it expects to gain less than this part of the stake
    limit: int  # of evaluations
    known: Array  # a local maximum, near which it ends early
    known_kept: float
    cancelled: Array  # one flag, which another thread may set


class Summit(NamedTuple):
    """Where an ascent ended. Unless it has `arrived`, a limit or rounding stopped it first."""

    point: Array
    kept: float
    gradient_norm: float
    evaluations: int
    arrived: bool
    at_known: bool  # it stopped just below the known maximum


def ascend(values: Array, order: int, total: float, columns: Array, goal: Goal) -> Summit:
    """Maximise the share of `values / total` that lies within orthonormal `columns`."""
    n, rank = columns.shape
    tensor, by_products = values[None], order <= 3 and rank <= 0.75 * (n - 1)
    tensor.flags.writeable = False
    start, top = (np.array(x, dtype=values.dtype, order="C") for x in (columns, goal.known))
    problem = tensor, order, 1 / total, by_products, binomials(n, order)
    return Summit(*_ascend(*problem, start, *goal._replace(known=top)))


@inlined
def _halves(
    tensor: Array, order: int, scale: float, by_products: bool, point: Array, binomial: Array
) -> Array:
    """A[J, q], with J in any orthonormal basis of the subspace and q in the tensor's own."""
    (n, rank), zero, one = point.shape, variable(0), variable(1)
    if by_products:
        widths = np.empty(1, np.int64)
        widths[0] = rank
        return contract_down(tensor, widths, order, order, scale, point, binomial)[1]
    # Written so that nothing more is compiled: a copy of the point, and False as a variable.
    cosines, sines, basis = subspace_rotations(combination(1.0, point, 0.0, point), zero > 0)
    work, sets = np.empty(tensor.size, point.dtype), binomial[order - 1, rank]
    for k in range(tensor.size):
        work[k] = tensor[0, k]
    reduce_block(work, one, zero, n, order, one, cosines, sines, rank, binomial)
    halves = np.empty((sets, n), point.dtype)
    unfold_rows(read_only(work), n, order, one, zero, sets, scale, binomial, halves.ravel())
    for i in range(n):
        for j in range(i):
            basis[i, j], basis[j, i] = basis[j, i], basis[i, j]
    return product(halves, basis)


@compiled
def _ascend(
    tensor: Array,
    order: int,
    scale: float,
    by_products: bool,
    binomial: Array,
    point: Array,
    settled: float,
    limit: int,
    known: Array,
    known_kept: float,
    cancelled: Array,
) -> tuple[Array, float, float, int, bool, bool]:
    keep_small()
    n, rank = point.shape
    steps = np.empty((_MEMORY, n, rank), point.dtype)
    changes = np.empty((_MEMORY, n, rank), point.dtype)
    overlaps, weights = np.empty(_MEMORY), np.empty(_MEMORY)
    trial = slope = step = point
    kept, promise, stretch, stored = 0.0, 0.0, 1.0, 0
    evaluations, arrived, at_known = 0, False, False
    while evaluations < limit and not cancelled[0]:
        evaluations += 1
        halves = _halves(tensor, order, scale, by_products, trial, binomial)
        inside = conjugate_product(halves, trial)
        found = dot(inside, inside) / order
        if not found > 1e-200 and evaluations == 1:
            break
        if evaluations > 1 and not found >= kept * (1 + 1e-4 * promise):
            step, promise = combination(0.3, step, 0.0, step), 0.3 * promise
        else:
            inside = combination(2 / found, inside, 0.0, inside)
            new = product(halves.T, inside)
            density = conjugate_product(trial.T, new)
            add_product(new, -1.0, trial, density)
            stake = min(1.0, 1 / found - 1)
            root = inverse_root(density, 2 * max(stake, 1e-8))
            metric = product(root, adjoint(root))
            if evaluations > 1:
                change = combination(1.0, slope, -1.0, new)
                overlap = dot(step, change)
                if overlap > 0:
                    slot, stored = stored % _MEMORY, stored + 1
                    add_multiple_of(steps[slot], 0.0, 1.0, step)
                    add_multiple_of(changes[slot], 0.0, 1.0, change)
                    overlaps[slot] = overlap
                    stretch = overlap / dot(change, product(change, metric))
                else:  # the share curves upwards here, so go further and forget the rest
                    stretch, stored = 2 * stretch, 0
            point, kept, slope = trial, found, new
            cosines = conjugate_product(known.T, point)
            if kept <= known_kept and rank - dot(cosines, cosines) < _BASIN:
                at_known = True
                break

            step, oldest = combination(1.0, slope, 0.0, slope), max(0, stored - _MEMORY)
            for k in range(stored - 1, oldest - 1, -1):
                slot = k % _MEMORY
                weights[slot] = dot(steps[slot], step) / overlaps[slot]
                add_multiple_of(step, 1.0, -weights[slot], changes[slot])
            step = product(step, combination(stretch, metric, 0.0, metric))
            for k in range(oldest, stored):
                slot = k % _MEMORY
                weight = weights[slot] - dot(changes[slot], step) / overlaps[slot]
                add_multiple_of(step, 1.0, weight, steps[slot])
            add_product(step, -1.0, point, conjugate_product(point.T, step))
            promise = dot(slope, step)
            if promise <= max(settled * stake, _NOISE):
                arrived = settled * stake >= _NOISE
                break
            shrink = min(1.0, _LONGEST_STEP / math.sqrt(dot(step, step)))
            step, promise = combination(shrink, step, 0.0, step), shrink * promise
        if promise <= _NOISE:
            break
        trial = combination(1.0, point, 1.0, step)
        trial = product(trial, inverse_root(conjugate_product(trial.T, trial), 0.0))
    return point, kept, kept * math.sqrt(dot(slope, slope)), evaluations, arrived, at_known
