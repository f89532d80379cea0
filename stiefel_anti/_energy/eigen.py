"""The eigenproblems that starts and estimates need."""

from collections.abc import Callable

import numpy as np

from stiefel_anti._support.typing import Array

# A direction that keeps less than this share of its squared length beside the others is dropped.
_DEPENDENT = 1e-12


def lowest_rows(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array, Array, Array], Array],
    start: Array,
    count: int,
    *,
    gain: Callable[[Array], float],
    steps: int,
) -> tuple[Array, Array]:
    """The levels and vectors that Knyazev's LOBPCG makes of the rows of `start`.

    `precondition` takes the residuals, their levels and their vectors. The iteration ends when the
    first `count` levels expect to fall by less than `gain` of the levels, or after `steps`.
    """
    basis = _orthonormal(start, start[:0])
    size, images = len(basis), apply(basis)
    for step in range(steps + 1):
        levels, turn = np.linalg.eigh(basis.conj() @ images.T)
        # The vectors, and the directions in which they have just moved.
        moves = turn[:, :size] * (np.arange(len(turn)) >= size)[:, None]
        kept = np.vstack([turn[:, :size].T, _orthonormal(moves.T, turn[:, :size].T)])
        basis, images, levels = kept @ basis, kept @ images, levels[:size]
        residuals = images[:size] - levels[:, None] * basis[:size]
        directions = precondition(residuals, levels, basis[:size])
        if step == steps or np.vdot(residuals[:count], directions[:count]).real <= gain(levels):
            break
        if not len(directions := _orthonormal(directions, basis)):
            break
        basis, images = np.vstack([basis, directions]), np.vstack([images, apply(directions)])
    return levels[:count], basis[:count]


def pair_spectrum(operator: Array) -> tuple[Array, Array]:
    """The levels and states [k, p, q] of an operator [p, q, r, s] that treats two particles alike.

    Its symmetric and its antisymmetric states apart take a quarter of the time.
    """
    size, levels, states = len(operator), [], []
    for sign in (1, -1):
        p, q = np.tril_indices(size, min(sign, 0))
        weights, rows = np.where(p == q, 0.5**0.5, 1), operator[p, q]
        block = weights[:, None] * (rows[:, p, q] + sign * rows[:, q, p]) * weights
        values, vectors = np.linalg.eigh(block)
        halves = np.zeros((len(p), size, size), operator.dtype)
        halves[:, p, q] = vectors.T * weights * 0.5**0.5
        levels.append(values)
        states.append(halves + sign * halves.swapaxes(1, 2))
    return np.concatenate(levels), np.concatenate(states)


def _orthonormal(rows: Array, others: Array) -> Array:
    """A basis of what the rows add to the orthonormal `others`. One pass would leave rounding."""
    lengths = np.linalg.norm(rows, axis=1)
    rows = rows[lengths > 0] / lengths[lengths > 0, None]
    for _ in range(2):
        rows = rows - (rows @ others.conj().T) @ others
        squares, axes = np.linalg.eigh(rows.conj() @ rows.T)
        used = squares > _DEPENDENT
        rows = (axes[:, used] / np.sqrt(squares[used])).T @ rows
    return np.asarray(rows)
