"""Apply one matrix in every mode of a packed tensor."""

import numpy as np

from stiefel_anti._kernels.colex import count, products
from stiefel_anti._kernels.givens import subspace_sweeps, unitary_sweeps
from stiefel_anti._kernels.rotations import embedded, rotated
from stiefel_anti._typing import Array


def in_basis(values: Array, order: int, unitary: Array) -> Array:
    """The tensor, or each column of a matrix of tensors, in the basis of a unitary's columns."""
    sweeps, phases = unitary_sweeps(unitary.astype(np.result_type(values, unitary)))
    out = rotated(values, order, sweeps, depth=order)
    np.multiply(out.T, products(phases, order), out=out.T)
    return out


def projected(values: Array, order: int, columns: Array) -> Array:
    """The core: the tensor with the adjoint of orthonormal `columns` applied in every mode."""
    rank = columns.shape[1]
    sweeps, basis = subspace_sweeps(columns.astype(np.result_type(values, columns)))
    core = rotated(values, order, sweeps, depth=0)[: count(rank, order)]
    return in_basis(core, order, basis[:, :rank].conj().T @ columns)


def expanded(core: Array, order: int, columns: Array) -> Array:
    """The tensor with orthonormal `columns` applied in every mode."""
    sweeps, basis = subspace_sweeps(columns.astype(np.result_type(core, columns)))
    core = in_basis(core, order, columns.conj().T @ basis[:, : columns.shape[1]])
    return embedded(core, order, sweeps)


def transformed(values: Array, order: int, matrix: Array) -> Array:
    """The tensor with any (m, n) matrix applied in every mode, through its SVD."""
    if min(matrix.shape) < order:
        return np.zeros(count(len(matrix), order), dtype=np.result_type(values, matrix))
    left, singular_values, right = np.linalg.svd(matrix, full_matrices=False)
    core = projected(values, order, right.conj().T)
    core *= products(singular_values, order)
    return expanded(core, order, left)
