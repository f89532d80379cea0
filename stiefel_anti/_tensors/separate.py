"""Contractions with a separate factor in each mode, whose results are not antisymmetric."""

import math
from collections.abc import Sequence

import numpy as np

from stiefel_anti._kernels.contraction import slices_along
from stiefel_anti._kernels.unfolding import contract, skew_matrices
from stiefel_anti._support.typing import Array


class SeparateFactors:
    """Contracts scale * A, and keeps the first stage: HOOI changes it only once in d steps."""

    def __init__(self, values: Array, order: int, scale: float) -> None:
        self._values, self._order, self._scale = values, order, scale
        self._first_stage: tuple[tuple[str, bytes], Array] = ("", b""), values

    def contracted(self, factors: Sequence[Array]) -> Array:
        """With the adjoints of d - 1 factors in the last modes, (n, r2 * ... * rd)."""
        dtype = np.result_type(self._values, *factors)
        *others, last = (np.array(factor, dtype, order="C") for factor in factors)
        (known, stage), key = self._first_stage, (dtype.char, last.tobytes())
        if key != known:
            values = self._values.astype(dtype, copy=False)
            slices = slices_along(values, self._order, self._scale, last)
            stage = skew_matrices(slices, len(last), 1) if self._order == 3 else slices.T.copy()
            self._first_stage = key, stage
        if self._order == 3:  # full matrices leave a single product
            products = stage.reshape(-1, len(last)) @ others[0].conj()
            return np.asarray(products.reshape(len(stage), -1).T.reshape(len(last), -1))
        for done, factor in enumerate(reversed(others), start=1):
            stage = contract(stage, len(factor), self._order - done, factor)
        return stage if others else stage.copy()


def most_entries(n: int, order: int, rank: int) -> int:
    """The largest stage with its copy and the one before it, or with the workspace of an SVD."""
    return 4 * max(math.comb(n, order - k) * int(rank**k) for k in range(order + 1))
