"""Jacobi rotations between a coordinate inside the core and one outside, in place."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numba import types
from numba.extending import overload_method

from stiefel_anti._kernels.colex import binomials
from stiefel_anti._kernels.compiler import compiled, scaled
from stiefel_anti._kernels.givens import rotate
from stiefel_anti._kernels.halves import Halves
from stiefel_anti._kernels.hessian import places
from stiefel_anti._kernels.rotations import rotate_run, sweep_block, undo_sweep
from stiefel_anti._kernels.unfolding import unfold_rows
from stiefel_anti._kernels.vectors import keep_small, read_only, variable
from stiefel_anti._support.typing import Array


class Frame(NamedTuple):
    """A unit tensor in a basis whose first `rank` columns are the factor; both turn in place.

    `pivot` and `rotate` can be called from Python and from functions that numba compiles.

    Attributes
    ----------
    basis : ndarray, shape (n, n)
    gradient : ndarray, shape (rank, n - rank)
        At [i, j - rank], alpha2 of the pivot (i, j). The cost's gradient is -2 times its transpose.
    """

    basis: Array
    gradient: Array
    packed: Array
    order: int
    inside: Array  # A[J, i] at [i, J]
    lookup: Array  # there, plus or minus one more than its position, or 0 where J contains i
    binomial: Array

    @staticmethod
    def around(values: Array, basis: Array, order: int, rank: int) -> "Frame":
        """The frame that takes over `values`, the packed tensor in this basis."""
        lookup, n = places(rank, order)[0].T.copy(), len(basis)
        gradient, inside = (np.zeros((rank, k), values.dtype) for k in (n - rank, lookup.shape[1]))
        frame = Frame(basis, gradient, values, order, inside, lookup, binomials(n, order))
        _update_gradient(values, order, lookup, frame.binomial, inside, gradient)
        return frame

    def pivot(self, i: int, j: int) -> tuple[float, Any, float]:
        """The Gram matrix [[alpha1, .], [alpha2, alpha3]] of the slices i < rank <= j.

        The slices run over the indices inside the core other than i.
        """
        alpha1 = alpha3 = 0.0
        for row in range(self.lookup.shape[1]):
            if self.lookup[i, row] != 0:
                alpha1 += abs(self.inside[i, row]) ** 2
                alpha3 += abs(self.packed[self.binomial[self.order, j] + row]) ** 2
        return alpha1, self.gradient[i, j - len(self.gradient)], alpha3

    def rotate(self, i: int, j: int, cosine: float, sine: Any) -> None:
        """Replace column i of the basis by cosine * column i + sine * column j."""
        basis, values, order = self.basis, self.packed, self.order
        _rotate_pair(values, len(basis), order, i, j, cosine, np.conj(sine), self.binomial)
        _rotate_columns(basis, i, j, cosine, sine)
        _update_gradient(values, order, self.lookup, self.binomial, self.inside, self.gradient)


@overload_method(types.BaseNamedTuple, "pivot")  # type: ignore[untyped-decorator]
def _compiled_pivot(self, i: int, j: int) -> Any:  # type: ignore[no-untyped-def]
    return Frame.pivot if self.instance_class is Frame else None


@overload_method(types.BaseNamedTuple, "rotate")  # type: ignore[untyped-decorator]
def _compiled_rotate(self, i: int, j: int, cosine: float, sine: Any) -> Any:  # type: ignore[no-untyped-def]
    return Frame.rotate if self.instance_class is Frame else None


class PivotRows(Protocol):
    """A unit tensor in a `basis` that turns by a whole row of pivots (i, r), (i, r + 1), ..."""

    basis: Array
    lookup: Array  # as in `Frame`

    def slices(self) -> Array:
        """A[J, p] in the present basis, for the sets J of the core, each up to a phase."""

    def rotate(self, i: int, cosines: Array, sines: Array) -> None:
        """As `Frame.rotate`, for each pivot of the row in turn."""


@runtime_checkable
class RowSource(Protocol):
    """A cost has `PivotRows` that are faster than those of its frame."""

    def pivot_rows(self, point: Array) -> PivotRows: ...


class RotatedRows:
    """The rotations are applied to the tensor of a frame, which suits high orders and ranks."""

    def __init__(self, frame: Frame) -> None:
        self.basis, self.lookup = frame.basis, frame.lookup
        self._tensor = frame.packed, len(frame.basis), frame.order, frame.binomial
        self._phases = np.ones_like(frame.basis[0])  # those that its coordinates have gained

    def slices(self) -> Array:
        return _slices(*self._tensor, self._phases, self.lookup.shape[1])

    def rotate(self, i: int, cosines: Array, sines: Array) -> None:
        _rotate_tensor(*self._tensor, self._phases, self.basis, i, cosines, sines)


class ContractedRows:
    """The tensor stays as it is, and is contracted with column i once its row is done."""

    def __init__(self, values: Array, order: int, scale: float, basis: Array, rank: int) -> None:
        self.lookup = places(rank, order)[0].T.copy()
        self._halves = Halves(values, order, scale, basis[:, :rank])
        self._sets_with = [np.flatnonzero(row == 0) for row in self.lookup]
        # The conjugate slices turn like the basis, and so are kept as further rows of it.
        self._turned = np.asfortranarray(np.vstack([basis, self._halves.matrix.conj() @ basis]))
        self.basis, self._conjugates = np.split(self._turned, [len(basis)])

    def slices(self) -> Array:
        return np.asarray(np.conjugate(self._conjugates, order="C"))

    def rotate(self, i: int, cosines: Array, sines: Array) -> None:
        _rotate_basis(self._turned, i, cosines, sines)
        # Undo the rotations' rounding, so that `halves_at_hand` can serve the driver.
        factor = self.basis[:, : len(self.lookup)]
        defects = factor[:, i] @ factor.conj()
        defects[i] = (defects[i] - 1) / 2
        factor[:, i] -= factor @ defects
        self._halves.replace(i, factor[:, i])
        sets = self._sets_with[i]
        self._conjugates[sets] = self._halves.matrix[sets].conj() @ self.basis


@compiled
def _slices(values: Array, n: int, order: int, binomial: Array, phases: Array, sets: int) -> Array:
    keep_small()
    out = np.empty((sets, n), values.dtype)
    flat, zero, one = out.ravel(), variable(0), variable(1)
    unfold_rows(read_only(values), n, order, one, zero, sets, 1.0, binomial, flat)
    for row in range(sets):
        for p in range(n):
            out[row, p] *= np.conj(phases[p])
    return out


@compiled
def _rotate_tensor(
    values: Array,
    n: int,
    order: int,
    binomial: Array,
    phases: Array,
    basis: Array,
    i: int,
    cosines: Array,
    sines: Array,
) -> None:
    """Move coordinate i to the end, turning it with each one that it passes, and then back.

    All of that is between neighbours, and so acts on long runs. A rotation followed by a swap is
    again a rotation with a real cosine, but for a phase in each coordinate.
    """
    keep_small()
    steps = n - 1 - i
    up_cosines, up_sines = np.empty(steps), np.empty(steps, values.dtype)
    for j in range(i + 1, n):
        sine = np.conj(sines[j] * phases[j]) * phases[i]
        phase = scaled(1 / abs(sine), sine) if abs(sine) > 1e-300 else sine + 1
        up_cosines[j - i - 1], up_sines[j - i - 1] = -abs(sine), cosines[j] * phase
        phases[i], phases[j] = -np.conj(phase) * phases[i], phase * phases[j]
    sweep_block(values, variable(0), n, order, i, up_cosines, up_sines, binomial)
    for step in range(steps):
        up_cosines[step], up_sines[step], phases[i] = 0, 1, -phases[i]
    undo_sweep(values, variable(1), n, order, up_cosines, up_sines, binomial)
    _rotate_basis(basis, i, cosines, sines)


@compiled
def _rotate_basis(basis: Array, i: int, cosines: Array, sines: Array) -> None:
    for j in range(len(sines)):
        if sines[j] != 0:
            _rotate_columns(basis, i, j, cosines[j], sines[j])


@compiled
def _rotate_columns(basis: Array, i: int, j: int, cosine: float, sine: Any) -> None:
    for row in range(len(basis)):
        basis[row, i], basis[row, j] = rotate(basis[row, i], basis[row, j], cosine, sine)


@compiled
def _update_gradient(
    values: Array, order: int, lookup: Array, binomial: Array, inside: Array, gradient: Array
) -> None:
    """Fill inside[i, J] = A[J, i] and gradient[i, a] = sum A[J, a] conj(A[J, i])."""
    rank, sets = lookup.shape
    outside = np.empty(gradient.shape[1], dtype=values.dtype)
    gradient[:] = 0
    for row in range(sets):
        for a in range(len(outside)):
            outside[a] = values[np.uint64(binomial[order, rank + a] + row)]
        for i in range(rank):
            label = lookup[i, row]
            if label != 0:
                entry = inside[i, row] = np.sign(label) * values[abs(label) - 1]
                for a in range(len(outside)):
                    gradient[i, a] += outside[a] * np.conj(entry)


@compiled
def _rotate_pair(
    values: Array, n: int, order: int, i: int, j: int, cosine: float, sine: Any, binomial: Array
) -> None:
    """Rotate A[J, i] with A[J, j] for all J, choosing the members of J above i from the top.

    Those below i make a contiguous run, and each one between i and j flips the sign. With k
    members left to choose, the chosen ones contribute `with_i[k]` and `with_j[k]` to the offsets.
    """
    with_i, with_j = np.zeros(order, dtype=np.int64), np.zeros(order, dtype=np.int64)
    signs = np.ones(order)
    member = np.full(order + 1, n)  # member[k + 1] is the one chosen last at level k
    k, entering = order - 1, True
    while k < order:
        # Until a member below j is chosen, j takes the next slot.
        past_j = with_j[k] + (binomial[k + 1, j] if member[k + 1] > j else 0)
        if entering:
            start = with_i[k] + binomial[k + 1, i]
            rotate_run(values, start, past_j, binomial[k, i], cosine, signs[k] * sine)
            member[k] = member[k + 1]
        if k == 1:  # the last member gives single entries, which are most of the work
            at_i, at_j, signed = with_i[k] + i, with_j[k] + j, signs[k] * sine
            for x in range(i + 1, min(j, member[k])):
                p, q = np.uint64(at_i + (x * (x - 1) >> 1)), np.uint64(past_j + x)
                values[p], values[q] = rotate(values[p], values[q], cosine, -signed)
            for x in range(j + 1, member[k]):
                row = x * (x - 1) >> 1
                p, q = np.uint64(at_i + row), np.uint64(at_j + row)
                values[p], values[q] = rotate(values[p], values[q], cosine, signed)
        x = member[k] - 1
        if x == j:
            x -= 1
        entering = k > 1 and x > i and x >= k - 1
        if not entering:
            k += 1
            continue
        member[k] = x
        with_i[k - 1] = with_i[k] + binomial[k + 1, x]
        with_j[k - 1] = with_j[k] + binomial[k + 1, x] if x > j else past_j + binomial[k, x]
        signs[k - 1] = signs[k] if x > j else -signs[k]
        k -= 1
