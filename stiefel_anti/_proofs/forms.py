"""What a subspace keeps, as a quadratic form in the unit vector of its minors."""

import abc
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from stiefel_anti._kernels import plucker, spectrum, transforms
from stiefel_anti._kernels.colex import count
from stiefel_anti._kernels.plucker import Groups
from stiefel_anti._kernels.unfolding import unfold
from stiefel_anti._support.typing import Array

# The unit roundoff, with 8 % to spare for the terms of higher order in every bound that uses it.
ROUNDOFF = 1.2e-16
# The most matrices of a form's size that the search for a witness holds at once.
_COPIES = 36


class Form(abc.ABC):
    """A symmetric matrix M such that the subspace with the vector x keeps |x^T M x| ** `power`.

    The state is first projected on given orthonormal columns, and only their subspaces count.
    Projecting an approximation keeps its rank and brings it closer to the projected state, so a
    bound on that error is a bound for the whole state too.

    Attributes
    ----------
    matrix : ndarray, shape (N, N)
        M. It is real for real factors. For complex ones it is symmetric, not Hermitian.
    relations : list of Groups
        The Plücker relations of x x^T. Of two mirrored entries they name one.
    anchor : ndarray, shape (N,)
        The vector x of the leading columns.
    total : float
        The squared norm of the projected unit state.
    drift : float
        How far rounding can have moved that state.
    terms : int
        How many products were summed for an entry of M.
    """

    matrix: Array
    relations: list[Groups]
    anchor: Array
    total: float
    drift: float
    terms: int
    power: int

    def error_bound(self, level: float) -> float:
        """The relative error that no subspace can beat, if |x^T M x| never exceeds `level`."""
        square = self.total - level**self.power - 6 * ROUNDOFF
        return max(0.0, math.sqrt(max(square, 0.0)) * (1 - 1e-12) - self.drift)

    @abc.abstractmethod
    def bases_near(self, vector: Array) -> list[Array]:
        """One basis for each of those given, that begins with a subspace whose x is near."""


class TensorForm(Form):
    """The kept share of a packed tensor: the squared norm of its wedge product with x.

    Here x holds the minors of the complement of the subspace. Complex `values` need rank = order.
    """

    power = 1

    def __init__(self, values: Array, order: int, rank: int, basis: Array) -> None:
        size = basis.shape[1]
        self._basis, self._holes = basis, size - rank
        unit = transforms.projected(values, order, basis) / spectrum.norm(values)
        wedge = plucker.wedge_matrix(unit, size, order, self._holes)
        if np.iscomplexobj(unit) and rank != order:
            raise ValueError("over complex factors the kept share is a form at rank = order only")
        self.matrix = (wedge.T @ wedge).toarray(order="C")
        self.relations = list(_mirrored(size, self._holes, 0))
        self.anchor = np.zeros(len(self.matrix))
        self.anchor[-1] = 1
        self.total, self.drift = _squared_norm(unit), _drift(basis, order)
        self.terms = count(rank, order)

    def bases_near(self, vector: Array) -> list[Array]:
        density = _density(vector, self._basis.shape[1], self._holes)
        return [self._basis @ np.linalg.eigh(density)[1]]


class DeterminantForm(Form):
    """The overlap a^T C b of a determinant with the alpha-by-beta matrix C of a wave function.

    Here x = (a, b) / sqrt(2) holds the conjugated minors of the orbitals of both spins. With one
    basis the orbitals are restricted, which relates a to b; with two they are unrestricted.
    """

    power, terms = 2, 0

    def __init__(self, matrix: Array, nelec: tuple[int, int], bases: Sequence[Array]) -> None:
        self._bases, self._nelec = bases, nelec
        size = bases[0].shape[1]
        half = transforms.projected(matrix, nelec[0], bases[0])
        unit = transforms.projected(half.T, nelec[1], bases[-1]).T / spectrum.norm(matrix)
        rows, columns = unit.shape
        self.matrix = np.block([[np.zeros((rows, rows)), unit], [unit.T, np.zeros((columns,) * 2)]])
        self.relations = [*_mirrored(size, nelec[0], 0), *_mirrored(size, nelec[1], rows)]
        if len(bases) == 1:
            for group in plucker.groups(size, *nelec):
                self.relations.append(group._replace(columns=group.columns + rows))
        self.anchor = np.zeros(rows + columns)
        self.anchor[[0, rows]] = math.sqrt(0.5), math.copysign(math.sqrt(0.5), unit[0, 0].real)
        self.total = _squared_norm(unit)
        self.drift = _drift(bases[0], nelec[0]) + _drift(bases[-1], nelec[1])

    def bases_near(self, vector: Array) -> list[Array]:
        size = self._bases[0].shape[1]
        parts = np.split(vector.conj(), [count(size, self._nelec[0])])
        densities = [_density(parts[spin], size, self._nelec[spin]) for spin in (0, 1)]
        if len(self._bases) == 1:
            densities = [densities[0] + densities[1]]
        pairs = zip(self._bases, densities, strict=True)
        return [basis @ np.linalg.eigh(-density)[1] for basis, density in pairs]


class Family(NamedTuple):
    """The forms of one problem, by the bases that they are built in, which have `size` columns."""

    form: Callable[[Sequence[Array]], Form]
    rows: Callable[[int], int]  # of the form's matrix, by size
    rank: int  # the least size
    dtype: np.dtype[Any]
    terms: int  # as in `Form`
    projecting: int  # how many numbers the change of basis holds at once

    def entries(self, size: int) -> int:
        """How many numbers the form and the search for a witness hold at once."""
        rows = self.rows(size)
        return max(rows * (_COPIES * rows + 6 * self.terms), self.projecting)


def subspaces(values: Array, order: int, rank: int) -> Family:
    """The forms of a packed tensor at a rank."""
    return Family(
        lambda bases: TensorForm(values, order, rank, bases[0]),
        lambda size: count(size, rank),
        rank,
        values.dtype,
        count(rank, order),
        len(values),
    )


def determinants(
    matrix: Callable[[], Array], norb: int, nelec: tuple[int, int], dtype: np.dtype[Any]
) -> Family:
    """The forms of a wave function, whose `matrix` is only asked for once one is built."""
    return Family(
        lambda bases: DeterminantForm(matrix(), nelec, bases),
        lambda size: count(size, nelec[0]) + count(size, nelec[1]),
        max(nelec),
        dtype,
        0,
        3 * count(norb, nelec[0]) * count(norb, nelec[1]),
    )


def _mirrored(n: int, rank: int, offset: int) -> Iterator[Groups]:
    """The relations of a symmetric block, in which each group's second half mirrors its first."""
    for rows, columns, projector in plucker.groups(n, rank, rank):
        half = len(projector) // 2
        if half > 1:
            first = np.s_[:, :half]
            yield Groups(rows[first] + offset, columns[first] + offset, 2 * projector[:half, :half])


def _squared_norm(unit: Array) -> float:
    return math.fsum(np.ascontiguousarray(unit).ravel().view(float) ** 2)


def _drift(basis: Array, order: int) -> float:
    """The error of the change of basis: of its Givens rotations, and of columns not orthonormal."""
    n, size = basis.shape
    defect = float(np.linalg.norm(basis.conj().T @ basis - np.eye(size)))
    if not defect < 1e-10:
        return math.inf
    return float(8 * ROUNDOFF * (n * size + order) + order * defect)


def _density(vector: Array, n: int, order: int) -> Array:
    if not order:
        return np.zeros((n, n))
    unfolded = unfold(np.ascontiguousarray(vector), n, order)
    return np.asarray(unfolded.T @ unfolded.conj())
