"""The packed antisymmetric tensor and the ways to make one."""

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from stiefel_anti._core.input import Input, as_kind
from stiefel_anti._core.saved import Arrays
from stiefel_anti._kernels import colex, spectrum, transforms, unfolding
from stiefel_anti._kernels.dense import PACKABLE, largest_defect, pack
from stiefel_anti._support.checks import finite_array, non_negative, whole_number
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.memory import require_memory, require_packed
from stiefel_anti._support.typing import Array, Rank
from stiefel_anti._tensors import foreign
from stiefel_anti._tensors.packed import attained_rank
from stiefel_anti._tensors.packed import divisor as divisor
from stiefel_anti._tensors.packed import root_factorial as root_factorial
from stiefel_anti._tensors.symmetry import ROUNDING_LEVEL, in_pairs_only

if TYPE_CHECKING:
    from stiefel_anti._tensors.tucker import TuckerCost


class AntisymmetricTensor(Input):
    """A tensor that changes sign when two indices swap, stored as its C(n, order) free entries.

    It is immutable and finite, with float64 or complex128 entries. Tensors of the same shape add
    and subtract, and a tensor can be multiplied or divided by a number.

    Parameters
    ----------
    values : array_like, shape (C(n, order),)
        The entries with i1 < ... < id in colex order (012, 013, 023, 123, 014, ...).
    n : int
        The size of every mode.
    order : int
        The number of modes d, at least 2.
    copy : bool
        If false, an array of the right type is used as it is, and made read-only.

    Examples
    --------
    >>> A = sa.AntisymmetricTensor([1.0, 2.0, 3.0, 4.0], n=4, order=3)
    >>> float(A[0, 1, 3]), float(A[1, 0, 3]), A.to_dense().shape
    (2.0, -2.0, (4, 4, 4))
    """

    kind = "tensor"
    __array_ufunc__ = None  # so that a NumPy scalar times a tensor reaches __rmul__
    __iter__ = None  # or Python would iterate with __getitem__, and find nothing

    def __init__(self, values: ArrayLike, n: int, order: int, *, copy: bool = True) -> None:
        n, order = whole_number(n, "n", 1), whole_number(order, "order", 2)
        entries = require_packed(n, order)
        array = finite_array(values, "values", copy=copy)
        if array.shape != (entries,):
            raise ValueError(
                f"values has shape {array.shape}, but size {n} and order {order} take a vector of "
                f"C({n}, {order}) = {entries} entries; for a full array use from_dense"
            )
        array.flags.writeable = False
        self._values, self._n, self._order = array, n, order

    @classmethod
    def from_dense(cls, array: ArrayLike, *, tol: float | None = None) -> Self:
        """Pack a full array of shape (n,) * order after checking that it is antisymmetric.

        Entries may differ from what antisymmetry demands by `tol` times the largest entry, and
        are then averaged. The default allows the rounding of float32 or of six printed digits.

        SciPy's sparse arrays and pyttb's tensors are taken too, here and wherever a tensor is
        expected. A sparse tensor that lists only some orderings of an entry has the others filled
        in, with a warning; a SciPy matrix must have both triangles.
        """
        if tol is None and (entries := foreign.listed_entries(array)):
            return cls(*foreign.completed(entries), copy=False)
        array = foreign.full_array(array)
        dense = _cubical(array, as_it_is=True)
        if tol is None:
            half_precision = getattr(array, "dtype", None) == np.float16
            tol = 2 * float(np.finfo(np.float16).eps) if half_precision else ROUNDING_LEVEL
        tol = non_negative(tol, "tol")
        require_packed(len(dense), dense.ndim, 16 if dense.dtype.kind == "c" else 8)
        values, bound = pack(dense)
        if bound and not bound <= tol * float(np.abs(values).max(initial=0)) < math.inf:
            _require_antisymmetric(dense, tol)
        return cls(values, len(dense), dense.ndim, copy=False)

    @property
    def values(self) -> Array:
        """The packed entries, read-only, shape (C(n, order),)."""
        return self._values

    @property
    def n(self) -> int:
        """The size of every mode."""
        return self._n

    @property
    def order(self) -> int:
        """The number of modes."""
        return self._order

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the full array."""
        return (self.n,) * self.order

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128."""
        return self.values.dtype

    def astype(self, dtype: DTypeLike) -> Self:
        """The same tensor with real or complex entries; solvers search factors of that kind."""
        return self._like(as_kind(self.values, dtype))

    def conj(self) -> Self:
        """The complex conjugate."""
        return self._like(np.conj(self.values))

    def indices(self) -> Array:
        """The increasing indices of each packed entry, shape (C(n, order), order)."""
        require_memory(len(self.values) * self.order, 8, "the table of indices")
        return colex.index_sets(self.n, self.order)

    def norm(self) -> float:
        """The Frobenius norm of the full array, sqrt(order!) times that of `values`."""
        return root_factorial(self.order) * self._packed_norm

    def to_dense(self) -> Array:
        """The full array of shape (n,) * order."""
        what = f"the dense array with {self.n}^{self.order} entries"
        require_memory(self.n**self.order, self.dtype.itemsize, what, "use the packed tensor")
        return unfolding.to_dense(self.values, self.n, self.order)

    def matricization(self, modes: int = 1) -> Array:
        """The unfolding with `modes` indices as rows, shape (C(n, modes), C(n, order - modes)).

        Rows and columns run over increasing indices in colex order. The unfolding of the full
        array only adds zeros and signed copies of them.
        """
        modes = self._checked_modes(modes)
        widest = max(
            math.comb(self.n, k) * math.comb(self.n, self.order - k - 1)
            for k in range(min(modes, self.order - modes))
        )
        require_memory(widest * self.n, self.dtype.itemsize, f"the {modes}-mode matricization")
        return unfolding.matricize(self.values, self.n, self.order, modes)

    def singular_values(self, modes: int = 1) -> Array:
        """Singular values of the full array's n^modes by n^(order - modes) unfolding.

        They are in decreasing order, and their squares sum to the squared norm. There are
        C(n, min(modes, order - modes)) of them; all others are zero.
        """
        modes = self._checked_modes(modes)
        modes = min(modes, self.order - modes)
        copies = root_factorial(modes) * root_factorial(self.order - modes)
        if modes == 1:
            return self._spectrum[1] * (copies * self._packed_norm)
        return copies * spectrum.left_singular(self.matricization(modes))[1]

    def multilinear_rank(self, tol: float | None = None) -> int:
        """How many singular values exceed `tol` times the largest; by default, rounding level."""
        tol = 10 * self.n * float(np.finfo(float).eps) if tol is None else non_negative(tol, "tol")
        singular_values = self._spectrum[1]
        return int(np.count_nonzero(singular_values > tol * singular_values[0]))

    def natural_orbitals(self) -> tuple[Array, Array]:
        """The occupations, decreasing, and the HOSVD basis as the columns of a unitary matrix.

        The occupations are the squared singular values, scaled so that they sum to the order.
        """
        orbitals, roots = self._spectrum
        return roots**2, orbitals.copy()

    def ranks(self, spin: str | None = None) -> list[int]:
        """The attainable ranks, from the order up."""
        self.checked_spin(spin)
        checked_rank(self, self.order)
        return attainable_ranks(self.n, self.order)[1:]

    def cost(self, rank: Rank, spin: str | None = None) -> "TuckerCost":
        """The `TuckerCost` at this rank."""
        from stiefel_anti._tensors.tucker import TuckerCost  # which makes tensors of arrays

        self.checked_spin(spin)
        return TuckerCost(self, checked_rank(self, rank))

    def to_arrays(self) -> dict[str, ArrayLike]:
        return {"values": self.values, "n": self.n, "order": self.order}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(arrays["values"], arrays["n"].tolist(), arrays["order"].tolist())

    def facts(self) -> dict[str, object]:
        return {
            "n": self.n,
            "order": self.order,
            "dtype": str(self.dtype),
            "entries": len(self.values),
            "packed_bytes": self.values.nbytes,
            "dense_bytes": self.n**self.order * self.dtype.itemsize,
            "norm": self.norm(),
            "multilinear_rank": self.multilinear_rank(),
            "singular_values": self.singular_values().tolist(),
        }

    def transform(self, matrix: ArrayLike) -> Self:
        """Apply a matrix of shape (m, n) in every mode, giving a tensor of size m."""
        array = finite_array(matrix, "the matrix")
        if array.ndim != 2 or array.shape[1] != self.n or not len(array):
            raise ValueError(f"the matrix has shape {array.shape}; pass one of shape (m, {self.n})")
        require_packed(len(array), self.order, max(array.itemsize, self.dtype.itemsize))
        values = transforms.transformed(self.values, self.order, array)
        return type(self)(values, len(array), self.order, copy=False)

    def __getitem__(self, index: tuple[int, ...]) -> Any:
        whole = isinstance(index, tuple) and all(isinstance(i, int | np.integer) for i in index)
        if not whole or len(index) != self.order:
            raise IndexError(f"an entry takes {self.order} integer indices, got {index!r}")
        if not all(-self.n <= i < self.n for i in index):
            raise IndexError(f"index {index} is out of range for size {self.n}")
        (position,), (sign,) = colex.locate(np.array([index], dtype=np.int64) % self.n, self.n)
        return sign * self.values[position] if sign else self.dtype.type(0)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        raise TypeError("a packed tensor is not expanded implicitly; use .to_dense() or .values")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AntisymmetricTensor):
            return NotImplemented
        return self.shape == other.shape and np.array_equal(self.values, other.values)

    def __add__(self, other: "AntisymmetricTensor") -> Self:
        if not isinstance(other, AntisymmetricTensor):
            return NotImplemented
        if other.shape != self.shape:
            raise ValueError(f"cannot combine tensors of shapes {self.shape} and {other.shape}")
        return self._like(self.values + other.values)

    def __sub__(self, other: "AntisymmetricTensor") -> Self:
        return self + (-other)

    def __neg__(self) -> Self:
        return self._like(-self.values)

    def __mul__(self, number: complex) -> Self:
        return self._like(self.values * number) if np.isscalar(number) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> Self:
        return self._like(self.values / number) if np.isscalar(number) else NotImplemented

    def __repr__(self) -> str:
        return (
            f"AntisymmetricTensor(n={self.n}, order={self.order}, dtype={self.dtype}, "
            f"norm={self.norm():.6g})"
        )

    def _like(self, values: Array) -> Self:
        return type(self)(values, self.n, self.order, copy=False)

    def _checked_modes(self, modes: int) -> int:
        modes = whole_number(modes, "modes", 1)
        if modes >= self.order:
            raise ValueError(f"modes must be below the order {self.order}, got {modes}")
        return modes

    @lazy
    def _packed_norm(self) -> float:
        return spectrum.norm(self.values)

    @lazy
    def _spectrum(self) -> tuple[Array, Array]:
        """The HOSVD basis, and the square roots of its occupations."""
        return spectrum.natural_basis(self.values, self.n, self.order, divisor(self))


def antisymmetrize(array: ArrayLike) -> AntisymmetricTensor:
    """Project an array of shape (n,) * d: the signed mean over the d! orders of its modes.

    Examples
    --------
    >>> sa.antisymmetrize([[1, 5], [1, 1]]).to_dense().tolist()
    [[0.0, 2.0], [-2.0, 0.0]]
    """
    if isinstance(array, AntisymmetricTensor):
        return array
    if entries := foreign.listed_entries(array):
        return AntisymmetricTensor(*entries.antisymmetric_part(), copy=False)
    dense = _cubical(foreign.full_array(array))
    return AntisymmetricTensor(
        unfolding.antisymmetric_part(dense), len(dense), dense.ndim, copy=False
    )


def wedge(*vectors: ArrayLike) -> AntisymmetricTensor:
    """The wedge product of d vectors of length n, whose entries are their d by d minors.

    It is d! times the antisymmetrized outer product: wedge(e0, e1, e2)[0, 1, 2] is 1.

    Examples
    --------
    >>> sa.wedge([1, 0, 0, 2], [0, 1, 0, 0], [0, 0, 1, 1]).multilinear_rank()
    3
    """
    arrays = [finite_array(vector, "a vector") for vector in vectors]
    shapes = [array.shape for array in arrays]
    if len(arrays) < 2 or len(set(shapes)) > 1 or arrays[0].ndim != 1:
        raise ValueError(
            f"wedge takes two or more vectors of one length, got shapes {shapes}; "
            "for the columns of a matrix U write wedge(*U.T)"
        )
    lengths = np.array([spectrum.norm(array) or 1 for array in arrays])
    volume = AntisymmetricTensor([lengths.prod()], len(arrays), len(arrays))
    return volume.transform(np.column_stack(arrays) / lengths)


def attainable_ranks(n: int, order: int) -> list[int]:
    """The multilinear ranks that antisymmetric tensors of this size and order can have.

    Examples
    --------
    >>> sa.attainable_ranks(7, 3)
    [0, 3, 5, 6, 7]

    References
    ----------
    E. Begović Kovač and D. Kressner, Structure-preserving low multilinear rank approximation of
    antisymmetric tensors, SIAM J. Matrix Anal. Appl. 38 (2017), 967-983.
    """
    n, order = whole_number(n, "n", 1), whole_number(order, "order", 2)
    return [0, *(rank for rank in range(order, n + 1) if attained_rank(rank, order) == rank)]


def as_tensor(tensor: AntisymmetricTensor | ArrayLike) -> AntisymmetricTensor:
    """Accept a packed tensor or a full antisymmetric array."""
    if isinstance(tensor, AntisymmetricTensor):
        return tensor
    if isinstance(tensor, Input):
        raise TypeError(
            f"expected a tensor, got a {type(tensor).__name__}; use its .to_tensor(), or pass it "
            "to approximate or best_orbitals as it is"
        )
    return AntisymmetricTensor.from_dense(tensor)


def as_input(source: Input | ArrayLike) -> Input:
    """Accept any kind of input, or a full antisymmetric array."""
    return source if isinstance(source, Input) else as_tensor(source)


def checked_rank(tensor: AntisymmetricTensor, rank: object) -> int:
    rank, n, order = whole_number(rank, "rank"), tensor.n, tensor.order
    if n < order:
        raise ValueError(
            f"a tensor of size {n} and order {order} is zero and has no rank to approximate at; "
            "the size must be at least the order"
        )
    if not order <= rank <= n:
        fault = f"below the order {order}" if rank < order else f"above the size {n}"
        raise ValueError(f"rank {rank} is {fault}; choose a rank from {order} to {n}")
    return rank


def _cubical(array: ArrayLike, *, as_it_is: bool = False) -> Array:
    """With `as_it_is`, a floating-point array is neither converted nor searched for NaN."""
    plain = isinstance(array, np.ndarray) and array.dtype in PACKABLE and not np.ma.is_masked(array)
    dense = np.asarray(array) if as_it_is and plain else finite_array(array, "the tensor")
    if dense.ndim < 2 or len(set(dense.shape)) > 1 or not dense.size:
        raise ValueError(
            f"the tensor has shape {dense.shape}, which is not cubical; pass an array with two or "
            "more modes of one size, or packed entries as AntisymmetricTensor(values, n, order)"
        )
    return dense


def _require_antisymmetric(dense: Array, tol: float) -> None:
    """The slow check, for arrays that fail the quick one."""
    largest = max(
        float(np.abs(slab).max()) if np.isfinite(slab).all() else math.inf for slab in dense
    )
    if largest == math.inf:
        finite_array(dense, "the tensor")
    defect, index, demanded = largest_defect(dense)
    if defect <= tol * largest:
        return
    cause = "a repeated index" if len(set(index)) < len(index) else f"entry {sorted(index)}"
    demanded = demanded or 0  # a zero without sign or imaginary part
    remedy = "to keep its antisymmetric part use antisymmetrize() or --antisymmetrize"
    raise ValueError(
        f"the tensor is not antisymmetric: entry {list(index)} (counting from 0) is "
        f"{dense[index]:.8g}, but {cause} demands {demanded + 0:.8g}; "
        f"{in_pairs_only(dense) or remedy}"
    )
