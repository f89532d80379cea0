"""An antisymmetric tensor in compressed form, and its rounding to a lower rank.

Nothing outside the span of the factor can improve an approximation: projecting a subspace into
that span loses nothing of the tensor. So every search, bound and proof works on the core alone.
"""

import copy
import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from stiefel_anti._core import saved
from stiefel_anti._core.expansion import EPSILON
from stiefel_anti._core.input import Input, as_kind
from stiefel_anti._core.result import Result
from stiefel_anti._core.run import Run
from stiefel_anti._kernels import colex, spectrum
from stiefel_anti._support.checks import (
    finite_array,
    is_orthonormal,
    orthonormal_columns,
    whole_number,
)
from stiefel_anti._support.memory import require_packed
from stiefel_anti._support.typing import Array, Rank
from stiefel_anti._tensors.tensor import AntisymmetricTensor, as_tensor, root_factorial
from stiefel_anti._tensors.tucker import TuckerCost, core_of

# Columns that are orthonormal within this are taken as they are.
_ORTHONORMAL = 1e-14
# A combination of unit columns that is shorter than this is rounding, and no further direction.
_DEPENDENT = 20 * EPSILON


class TuckerTensor(Input):
    """The antisymmetric tensor core x1 factor ... xd factor, which is never formed.

    Such tensors add and subtract, and can be multiplied or divided by a number. A sum lives in the
    joint span of the factors, so ranks add up until `approximate` rounds it; the `reconstruct` of
    that result is a `TuckerTensor` again. Time and memory are linear in n.

    Parameters
    ----------
    core : AntisymmetricTensor or array_like, of size r
    factor : array_like, shape (n, r)
        Any columns. Unless they are orthonormal, `factor` becomes an orthonormal basis of their
        span, and `core` changes with it.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> S, T = (sa.TuckerTensor(sa.gallery.form("w"), rng.random((10**4, 6))) for _ in "ST")
    >>> (S + 1e-6 * T).factor.shape
    (10000, 12)
    >>> rounded = sa.approximate(S + 1e-6 * T, rank=6).reconstruct()
    >>> (rounded - S).norm() < 1e-5 * S.norm()
    True
    """

    kind = "tucker-tensor"
    __array_ufunc__ = None  # so that a NumPy scalar times a tensor reaches __rmul__
    __iter__ = None  # or Python would iterate with __getitem__, and find nothing

    def __init__(self, core: AntisymmetricTensor | ArrayLike, factor: ArrayLike) -> None:
        core, columns = as_tensor(core), finite_array(factor, "the factor", copy=True)
        if columns.ndim != 2 or columns.shape[1] != core.n or not len(columns):
            raise ValueError(
                f"the factor has shape {columns.shape}, but a core of size {core.n} takes one of "
                f"shape (n, {core.n})"
            )
        if not is_orthonormal(columns, _ORTHONORMAL):
            core, columns = _orthonormalized(core, columns)
        dtype = np.result_type(core.dtype, columns)
        self._core = core if core.dtype == dtype else core.astype(dtype)
        self._factor = columns.astype(dtype, copy=False)
        self._factor.flags.writeable = False

    @property
    def core(self) -> AntisymmetricTensor:
        """The tensor in the basis of `factor`."""
        return self._core

    @property
    def factor(self) -> Array:
        """Orthonormal columns, read-only, shape (n, core.n)."""
        return self._factor

    @property
    def n(self) -> int:
        """The size of every mode."""
        return len(self.factor)

    @property
    def order(self) -> int:
        """The number of modes."""
        return self.core.order

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the full array."""
        return (self.n,) * self.order

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128."""
        return self.core.dtype

    def astype(self, dtype: DTypeLike) -> Self:
        """The same tensor with a real or a complex core and factor."""
        return type(self)(self.core.astype(dtype), as_kind(self.factor, dtype))

    def conj(self) -> Self:
        """The complex conjugate."""
        return type(self)(self.core.conj(), self.factor.conj())

    def norm(self) -> float:
        """The Frobenius norm of the full array."""
        return self.core.norm()

    def inner(self, other: "TuckerTensor | AntisymmetricTensor") -> complex:
        """The sum of conj(self) * other over the full arrays; a float if both are real."""
        if not isinstance(other, TuckerTensor | AntisymmetricTensor):
            raise TypeError(f"inner takes a TuckerTensor or a packed tensor, got {other!r:.60}")
        self._require_shape_of(other)
        if isinstance(other, TuckerTensor):
            seen = other.core.transform(self.factor.conj().T @ other.factor)
        else:
            seen = core_of(other, self.factor)
        root = root_factorial(self.order)
        product: complex = np.vdot(root * self.core.values, root * seen.values).item()
        return product

    def entries(self, indices: ArrayLike) -> Array:
        """The entries at `indices`, of shape (..., order). Each takes a pass over the core."""
        places = np.asarray(indices)
        if places.dtype.kind not in "iu" or places.shape[-1:] != (self.order,):
            raise IndexError(f"an entry takes {self.order} integer indices, got {indices!r:.60}")
        if not np.all((-self.n <= places) & (places < self.n)):
            raise IndexError(f"an index is out of range for size {self.n}")
        found = np.zeros(places.shape[:-1], self.dtype)
        for position in np.ndindex(found.shape):
            rows = places[position].astype(np.int64) % self.n
            if len(set(rows)) == self.order:
                found[position] = self.core.transform(self.factor[rows]).values[0]
        return found

    def __getitem__(self, index: tuple[int, ...]) -> Any:
        if np.ndim(index) != 1:
            raise IndexError(f"an entry takes {self.order} integer indices, got {index!r:.60}")
        return self.entries(index)[()]

    def to_tensor(self) -> AntisymmetricTensor:
        """The packed tensor, with C(n, order) entries."""
        return self.core.transform(self.factor)

    def singular_values(self, modes: int = 1) -> Array:
        """Those of the core, for all others are zero; see `AntisymmetricTensor`."""
        return self.core.singular_values(modes)

    def multilinear_rank(self, tol: float | None = None) -> int:
        """How many singular values exceed `tol` times the largest; by default, rounding level."""
        return self.core.multilinear_rank(tol)

    def natural_orbitals(self) -> tuple[Array, Array]:
        """The occupations, decreasing, and the HOSVD basis of the span of `factor`."""
        occupations, orbitals = self.core.natural_orbitals()
        return occupations, self.factor @ orbitals

    def ranks(self, spin: str | None = None) -> list[int]:
        """The attainable ranks, from the order up to the size of the core."""
        return self._widened(min(self.order, self.n)).core.ranks(spin)

    def cost(self, rank: Rank, spin: str | None = None) -> "RoundingCost":
        """The `TuckerCost` of the core. It takes starts with n rows too."""
        self.checked_spin(spin)
        rank = whole_number(rank, "rank")
        if not self.order <= rank <= self.n:
            raise ValueError(f"rank {rank} is not from the order {self.order} to the size {self.n}")
        return RoundingCost(self._widened(rank), rank)

    def to_arrays(self) -> dict[str, ArrayLike]:
        return {"factor": self.factor, **saved.prefixed("core_", self.core.to_arrays())}

    @classmethod
    def from_arrays(cls, arrays: saved.Arrays) -> Self:
        return cls(AntisymmetricTensor.from_arrays(saved.under("core_", arrays)), arrays["factor"])

    def facts(self) -> dict[str, object]:
        return {
            "n": self.n,
            "order": self.order,
            "dtype": str(self.dtype),
            "core_size": self.core.n,
            "stored_bytes": self.core.values.nbytes + self.factor.nbytes,
            "norm": self.norm(),
            "multilinear_rank": self.multilinear_rank(),
            "singular_values": self.singular_values().tolist(),
        }

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        raise TypeError("a TuckerTensor is not expanded implicitly; use .to_tensor().to_dense()")

    def __add__(self, other: "TuckerTensor") -> Self:
        if not isinstance(other, TuckerTensor):
            return NotImplemented
        self._require_shape_of(other)
        # The larger term keeps its basis, or the rounding of a change would drown the smaller.
        larger, smaller = (self, other) if self.norm() >= other.norm() else (other, self)
        if _begins_with(smaller.factor, larger.factor):
            basis = smaller.factor
        else:
            basis = np.hstack([larger.factor, _beyond(larger.factor, smaller.factor)])
        return type(self)(self._core_in(basis) + other._core_in(basis), basis)

    def __sub__(self, other: "TuckerTensor") -> Self:
        return self + (-other) if isinstance(other, TuckerTensor) else NotImplemented

    def __neg__(self) -> Self:
        return self * -1

    def __mul__(self, number: complex) -> Self:
        if not np.isscalar(number):
            return NotImplemented
        return type(self)(self.core * number, self.factor)

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> Self:
        if not np.isscalar(number):
            return NotImplemented
        return type(self)(self.core / number, self.factor)

    def __repr__(self) -> str:
        return (
            f"TuckerTensor(n={self.n}, order={self.order}, core size {self.core.n}, "
            f"dtype={self.dtype}, norm={self.norm():.6g})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_core": copy.copy(self.core)}

    def _require_shape_of(self, other: "TuckerTensor | AntisymmetricTensor") -> None:
        if other.shape != self.shape:
            raise ValueError(f"cannot combine tensors of shapes {self.shape} and {other.shape}")

    def _core_in(self, basis: Array) -> AntisymmetricTensor:
        """The core in orthonormal columns whose span holds that of the factor."""
        if not _begins_with(basis, self.factor):
            return self.core.transform(basis.conj().T @ self.factor)
        size = basis.shape[1]
        values = np.zeros(require_packed(size, self.order, self.dtype.itemsize), self.dtype)
        values[: len(self.core.values)] = self.core.values  # in colex order the new ones come last
        return AntisymmetricTensor(values, size, self.order, copy=False)

    def _widened(self, size: int) -> "TuckerTensor":
        """The same tensor with at least so many columns. A wider one begins with the same."""
        if size <= self.core.n:
            return self
        require_packed(size, self.order, self.dtype.itemsize)
        # Householder's reflections complete the factor, whatever the further columns are.
        padded = np.pad(self.factor, ((0, 0), (0, size - self.core.n)))
        basis = np.hstack([self.factor, np.linalg.qr(padded)[0][:, self.core.n :]])
        return TuckerTensor(self._core_in(basis), basis)


def _orthonormalized(
    core: AntisymmetricTensor, columns: Array
) -> tuple[AntisymmetricTensor, Array]:
    """The lengths go into the core first, so that a short column is not taken for rounding."""
    lengths = np.array([spectrum.norm(np.ascontiguousarray(column)) for column in columns.T])
    core = AntisymmetricTensor(
        core.values * colex.products(lengths, core.order), core.n, core.order
    )
    units = columns / np.where(lengths > 0, lengths, 1)
    basis, weights, turn = np.linalg.svd(units, full_matrices=False)
    size = max(1, np.count_nonzero(weights > _DEPENDENT * weights[0]))
    return core.transform(weights[:size, None] * turn[:size]), basis[:, :size].copy()


def _begins_with(basis: Array, columns: Array) -> bool:
    return np.array_equal(basis[:, : columns.shape[1]], columns)


def _beyond(basis: Array, columns: Array) -> Array:
    """An orthonormal basis of what orthonormal `columns` add to the span of `basis`."""

    def outside(vectors: Array) -> Array:
        return np.asarray(vectors - basis @ (basis.conj().T @ vectors))

    # The second projection removes the rounding of the first, and the third what dividing by a
    # small singular value has magnified.
    directions, weights, _ = np.linalg.svd(outside(outside(columns)), full_matrices=False)
    return np.linalg.qr(outside(directions[:, weights > _DEPENDENT]))[0]


def coordinates_in(basis: Array, columns: ArrayLike, rank: int, what: str) -> Array:
    """Orthonormal coordinates in `basis` whose span holds the projection of a user's columns."""
    given = orthonormal_columns(columns, (len(basis), rank), basis.dtype, what)
    left, _, right = np.linalg.svd(basis.conj().T @ given, full_matrices=False)
    return np.asarray(left @ right)


@dataclasses.dataclass(kw_only=True, repr=False, eq=False)
class RoundingResult(Result[AntisymmetricTensor]):
    """A `Result` for a `TuckerTensor`. Its `point` is `factor` in the basis of the core."""

    kind: ClassVar[str] = "rounding-result"

    def reconstruct(self) -> TuckerTensor:  # type: ignore[override]
        """The approximation, as a `TuckerTensor`."""
        return TuckerTensor(self.core, self.factor)

    def faults_on(self, source: Input) -> Iterator[str]:
        cost = self.cost_on(source)
        if isinstance(cost, RoundingCost):
            projected = cost.basis @ (cost.basis.conj().T @ self.factor)
            if not np.linalg.norm(self.factor - projected) <= 1e-12 * math.sqrt(cost.rank):
                yield "the factor leaves the span of this input"
        yield from super().faults_on(source)


class RoundingCost(TuckerCost):
    """The cost of a `TuckerTensor`, whose points are coordinates in `basis`."""

    def __init__(self, source: TuckerTensor, rank: int) -> None:
        self._source = source
        # With a square factor the two kinds of starts have one shape, so they must be the same.
        is_square = source.core.n == source.n
        self.basis = np.eye(source.n, dtype=source.dtype) if is_square else source.factor
        super().__init__(source.to_tensor() if is_square else source.core, rank)

    def __repr__(self) -> str:
        return f"{self._source!r}.cost({self.rank})"

    def checked_point(self, point: ArrayLike) -> Array:
        if np.shape(point) == (self.n, self.rank):
            return super().checked_point(point)
        return coordinates_in(self.basis, point, self.rank, "the start")

    def lifted(self, point: Array) -> Array:
        if len(point) < self.n:  # the core has been widened for this rank
            point = self.basis.conj().T @ (self._source.factor[:, : len(point)] @ point)
        return super().lifted(point)

    def result(self, run: Run) -> RoundingResult:
        core = functools.partial(core_of, self.tensor, np.asarray(run.point))
        return RoundingResult.from_run(run, factor=self.basis @ run.point, core_maker=core)
