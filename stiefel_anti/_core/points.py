"""Points and tangent vectors, which are one array or a list of arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stiefel_anti._support.typing import Array


def parts_of(point: Any) -> Sequence[Array]:
    """The arrays of a point: one, or several on a product manifold."""
    return point if isinstance(point, list | tuple) else [point]


def is_finite(point: Any) -> bool:
    return all(np.isfinite(part).all() for part in parts_of(point))


def as_vector(matrix: Array) -> Array:
    """The entries in one real vector, real and imaginary parts alternating."""
    return matrix.ravel().view(float)


def flattened(tangent: Any, like: Any) -> Array:
    """All entries of a tangent vector at the point `like`, in one real vector."""
    pairs = zip(parts_of(tangent), parts_of(like), strict=True)
    return np.concatenate([as_vector(np.asarray(part, model.dtype)) for part, model in pairs])


def unflattened(vector: Array, like: Any) -> Any:
    """The inverse of `flattened`."""
    parts = []
    for model in parts_of(like):
        size = model.nbytes // vector.itemsize  # a complex entry takes two
        parts.append(vector[:size].view(model.dtype).reshape(model.shape))
        vector = vector[size:]
    return parts if isinstance(like, list | tuple) else parts[0]
