"""Check the matrices, functions and integrals that a Hamiltonian is made of."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from stiefel_anti._energy.grid import Grid
from stiefel_anti._energy.interactions import Convolution, FourIndex, PairMatrix
from stiefel_anti._support.checks import finite_array, whole_number
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array

# A matrix may miss its symmetry by this share of its largest entry, and is then averaged.
_ROUNDING = 1e-9


def hermitian(matrix: Any, name: str, n: int | None = None) -> Any:
    """A dense or a compressed sparse copy of a Hermitian matrix."""
    if scipy.sparse.issparse(matrix):
        matrix = scipy.sparse.csr_array(matrix, copy=True)
        if not np.isfinite(matrix.data).all():
            raise ValueError(f"{name} holds NaN or infinity; replace them by finite numbers")
        matrix = matrix.astype(complex if matrix.dtype.kind == "c" else float)
    else:
        matrix = finite_array(matrix, name)
    size = n or (matrix.shape[0] if matrix.ndim else 0)
    if matrix.shape != (size, size) or not size:
        wanted = f"one of shape {(n, n)}, like the one-body matrix" if n else "a square matrix"
        hint = "; four-index integrals go to Hamiltonian.from_integrals" if matrix.ndim == 4 else ""
        raise ValueError(f"{name} has shape {matrix.shape}; pass {wanted}{hint}")
    defect = abs(matrix - matrix.conj().T)
    if defect.max() > _ROUNDING * abs(matrix).max():
        row, column = map(int, np.unravel_index(defect.argmax(), defect.shape))
        raise ValueError(
            f"{name} is not {'Hermitian' if matrix.dtype.kind == 'c' else 'symmetric'}: entry "
            f"[{row}, {column}] is {matrix[row, column]:.8g}, and entry [{column}, {row}] is "
            f"{matrix[column, row]:.8g}"
        )
    return (matrix + matrix.conj().T) / 2


def real(array: Any, name: str, why: str) -> Any:
    if array.dtype.kind == "c" and abs(array.imag).max():
        raise ValueError(f"{name} is complex, {why}")
    return array.real.copy() if array.dtype.kind == "c" else array


def pair_matrix(matrix: Any, n: int) -> PairMatrix:
    """The diagonal may be infinite, as 1 / distance is."""
    name, has_contact = "the interaction", True
    if matrix is None:
        matrix = scipy.sparse.csr_array((n, n))
    elif not scipy.sparse.issparse(matrix) and np.shape(matrix) == (n, n):
        diagonal = np.diagonal(matrix)
        has_contact = diagonal.dtype.kind not in "fc" or bool(np.isfinite(diagonal).all())
        if not has_contact:
            matrix = np.where(np.eye(n, dtype=bool), 0, matrix)
    why = "but the energy of two particles at two points is real"
    return PairMatrix(real(hermitian(matrix, name, n), name, why), has_contact)


def potential_on(grid: Grid, potential: Callable[..., Any] | Any) -> Array:
    """The values of a function of the coordinates, or those that are given."""
    if callable(potential):
        potential = _evaluated(potential, *np.meshgrid(*grid.axes, indexing="ij"))
    values = _sampled(0.0 if potential is None else potential, grid.shape, "the potential")
    if not np.isfinite(values).all():
        place = np.unravel_index(np.isfinite(values).argmin(), grid.shape)
        point = ", ".join(f"{axis[i]:.6g}" for axis, i in zip(grid.axes, place, strict=True))
        raise ValueError(
            f"the potential is {values[place]} at the point ({point}); soften it, as in "
            "-1 / sqrt(1 + x**2), or move the grid off that point"
        )
    return values.ravel()


def convolution(grid: Grid, interaction: Callable[[Array], Any] | None) -> Convolution:
    if not (interaction is None or callable(interaction)):
        raise TypeError(
            f"the interaction must be a function of the distance, got {interaction!r:.60}; pass "
            "matrices to Hamiltonian itself"
        )
    distances = grid.distances()
    values = 0.0 if interaction is None else _evaluated(interaction, distances.copy())
    values = _sampled(values, grid.shape, "the interaction")
    has_contact = math.isfinite(values.flat[0])
    if not has_contact:
        values.flat[0] = values.flat[1]
    if not np.isfinite(values).all():
        place = np.isfinite(values.ravel()[1:]).argmin() + 1
        raise ValueError(
            f"the interaction is {values.flat[place]} at the distance {distances.flat[place]:.6g}; "
            "it must be finite wherever two particles can be"
        )
    return Convolution(grid, values, has_contact)


def _evaluated(function: Callable[..., Any], *arguments: Array) -> Any:
    with np.errstate(all="ignore"):  # what is not finite gets a message of its own
        return function(*arguments)


def _sampled(values: Any, shape: tuple[int, ...], name: str) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must give numbers, got {values!r:.60}")
    if array.shape not in ((), shape):
        raise ValueError(f"{name} has values of shape {array.shape}, and the grid has {shape}")
    array = real(array, name, "so the Hamiltonian would not be Hermitian")
    return np.array(np.broadcast_to(array, shape), dtype=float)


def four_index(two_body: Any, n: int) -> FourIndex:
    """From the full array, or from one that is packed four- or eightfold."""
    pairs, name = n * (n + 1) // 2, "two_body"
    require_memory(pairs * (2 * pairs + n * n), 8, f"the integrals of {n} orbitals")
    array = real(finite_array(two_body, name), name, "and only real orbitals are supported")
    low, high = np.tril_indices(n)[::-1]
    if array.shape in ((n,) * 4, (n * n, n * n)):
        full = array.reshape((n,) * 4)
        _require_symmetries(full)
        by_pairs = full[high, low][:, high, low]
    elif array.shape == (pairs, pairs):
        by_pairs = hermitian(array, "two_body, as a matrix of pairs,")
    elif array.shape == (pairs * (pairs + 1) // 2,):
        by_pairs, lower = np.empty((pairs, pairs)), np.tri(pairs, dtype=bool)
        by_pairs[lower] = by_pairs.T[lower] = array
    else:
        raise ValueError(
            f"two_body has shape {array.shape}, but {n} orbitals take {(n,) * 4}, or packed "
            f"{(pairs, pairs)} or ({pairs * (pairs + 1) // 2},)"
        )
    return FourIndex(by_pairs, n)


def _require_symmetries(full: Array) -> None:
    def holds(*axes: int) -> bool:
        slabs = zip(full, full.transpose(axes), strict=True)
        return all(np.abs(one - other).max() <= bar for one, other in slabs)

    bar = _ROUNDING * max(full.max(), -full.min())
    if holds(1, 0, 2, 3) and holds(2, 3, 0, 1):
        return
    if holds(2, 1, 0, 3) and holds(1, 0, 3, 2):
        advice = "they are in physicists' order <pq|rs>, so pass two_body.transpose(0, 2, 1, 3)"
    elif holds(3, 1, 2, 0) and holds(1, 0, 3, 2):
        advice = "they are in OpenFermion's order, so pass two_body.transpose(0, 3, 1, 2)"
    else:
        advice = "those of real orbitals in chemists' order have them"
    raise ValueError(f"two_body lacks the symmetries (pq|rs) = (qp|rs) = (rs|pq); {advice}")


def spin_counts(particles: Any, n: int, name: str) -> tuple[int, int]:
    """A pair (alpha, beta) that n orbitals can hold."""
    if np.shape(particles) != (2,):
        raise ValueError(f"{name} must be a pair (alpha, beta), got {particles!r}")
    alpha, beta = (whole_number(count, name, 0) for count in particles)
    if not alpha + beta:
        raise ValueError(f"{name} is (0, 0); there must be at least one particle")
    if max(alpha, beta) > n:
        raise ValueError(
            f"{name} asks for {max(alpha, beta)} fermions of one spin, but {n} orbitals or points "
            f"hold at most {n}"
        )
    return alpha, beta
