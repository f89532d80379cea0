"""Whether a symmetric matrix or operator has an eigenvalue below -margin, and its vector."""

from collections.abc import Callable

import numpy as np

from stiefel_anti._kernels.conjugate_gradients import Solution
from stiefel_anti._support.typing import Array

Eigenpair = tuple[float, Array]

# With this few unknowns, certainty costs little more than a good chance.
_TINY_DIMENSION = 50
# The chance that a probe misses a saddle, with more unknowns than that and with fewer.
_MISSED_SADDLE, _MISSED_TINY_SADDLE = 1e-4, 1e-10
# After this many products a probe leaves the question to Lanczos' method.
LONGEST_PROBE = 300
NO_RADIUS = 1e50  # its square must still be finite
SEED = np.random.SeedSequence(0)  # making it is most of what a new generator costs


def negative_in_matrix(matrix: Array, margin: float) -> Eigenpair | None:
    try:
        np.linalg.cholesky(matrix + margin * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(matrix)
        if eigenvalues[0] < -margin:
            return float(eigenvalues[0]), vectors[:, 0]
    return None


def passes_probe(solve: Callable[..., Solution], probe: Array, margin: float) -> bool:
    """Whether conjugate gradients solve (Hessian + margin) x = b for the random b `probe`.

    While they meet only positive curvature they cannot shrink the part of b along a negative
    eigenvector, so a tiny residual rules one out, but for a chance of about its size.
    """
    target = (_MISSED_TINY_SADDLE if len(probe) <= _TINY_DIMENSION else _MISSED_SADDLE) ** 2
    return solve(margin, probe, NO_RADIUS, target, LONGEST_PROBE).residual <= target


def negative_in_operator(
    product: Callable[[Array], Array], probe: Array, margin: float, scale: float
) -> Eigenpair | None:
    """By Lanczos' method from `probe`. `scale` is the typical size of the eigenvalues."""
    if len(probe) <= _TINY_DIMENSION:
        return negative_in_matrix(np.array([*map(product, np.eye(len(probe)))]), margin)
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    # ARPACK's tolerance is relative, so after this shift it just settles the sign.
    shift, size = 2 * margin, len(probe)
    operator = LinearOperator((size, size), lambda v: (product(v) + shift * v) / scale, dtype=float)
    try:
        values, vectors = eigsh(operator, 1, which="SA", v0=probe, tol=0.02, maxiter=100)
    except ArpackError:  # eigenvalues crowd around zero: resolve them on the scale of all
        shift = scale
        values, vectors = eigsh(operator, 1, which="SA", v0=probe, tol=1e-3)
    lowest = float(values[0] * scale - shift)
    return (lowest, vectors[:, 0]) if lowest < -margin else None
