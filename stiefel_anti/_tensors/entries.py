"""From listed entries to packed ones, naming those that contradict each other."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stiefel_anti._kernels.colex import locate
from stiefel_anti._kernels.spectrum import norm
from stiefel_anti._support.memory import TooLargeError, require_memory, require_packed
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.symmetry import ROUNDING_LEVEL, listed_in_pairs_only, share_kept

# The arguments of `AntisymmetricTensor`.
Packed = tuple[Array, int, int]


class Reading:
    """Whether to keep only the antisymmetric part, and notes on what had to be inferred."""

    def __init__(self, antisymmetrize: bool) -> None:
        self.antisymmetrize = antisymmetrize
        self.notes: list[str] = []
        self.filled_in = False  # whether the last note tells of orderings that were not listed


class Entries(NamedTuple):
    """`indices` has one row of whole numbers, counted from `base`, for each of `values`."""

    indices: Array
    values: Array
    place: Callable[[int], str]  # what errors call a row
    base: int
    n: int

    def as_list(self, reading: Reading) -> Packed:
        """Any ordering stands for all, unless orderings contradict each other."""
        return self._packed(reading, unlisted_are_zero=False)

    def as_sptensor(self, reading: Reading) -> Packed:
        """Unlisted entries are zero; where that cannot be antisymmetric, it is taken as a list."""
        return self._packed(reading, unlisted_are_zero=True)

    def antisymmetric_part(self) -> Packed:
        """With unlisted entries as zero."""
        packed = self._zeros()
        positions, signs = locate(self.indices.astype(np.int64) - self.base, self.n)
        order = self.indices.shape[1]
        np.add.at(
            packed,
            positions[signs != 0],
            (signs * self.values * (1 / math.factorial(order)))[signs != 0],
        )
        return packed, self.n, order

    def _packed(self, reading: Reading, unlisted_are_zero: bool) -> Packed:
        packed, order = self._zeros(), self.indices.shape[1]
        values = self.values.astype(packed.dtype)
        positions, signs = locate(self.indices.astype(np.int64) - self.base, self.n)
        # Beside an entry's last digits: float32 noise from the largest, or six printed decimals.
        peak = np.abs(values).max(initial=0)
        floor = np.clip(1.5e-6, 1e-6 * peak, ROUNDING_LEVEL * peak)
        slack = floor + ROUNDING_LEVEL * np.abs(values)

        rows = np.flatnonzero(signs)
        signed = signs[rows] * values[rows]
        places, first, group = np.unique(positions[rows], return_index=True, return_inverse=True)
        with np.errstate(over="ignore"):
            deviation = signed - signed[first][group]
        diagonal = np.abs(values) * (signs == 0)
        fault = None
        if diagonal.max(initial=0) > floor:
            row = int(diagonal.argmax())
            fault = f"{self._entry(row)} = {values[row]:.8g}, but a repeated index demands 0"
        elif (np.abs(deviation) > slack[rows]).any():
            worst = int((np.abs(deviation) - slack[rows]).argmax())
            fault = self._contradiction(rows[first[group[worst]]], rows[worst])
        if reading.antisymmetrize and (fault or unlisted_are_zero):
            return self._projected(slack, reading)
        if fault:
            remedy = listed_in_pairs_only(self.indices, values) or (
                "correct that or, if all non-zero orderings are listed, keep the antisymmetric "
                "part with antisymmetrize=True or --antisymmetrize"
            )
            raise ValueError(f"the tensor is not antisymmetric: {fault}; {remedy}")

        # The mean of the orderings, in a form that is exact where they agree.
        orderings = np.bincount(group)
        packed[places] = signed[first]
        np.add.at(packed, positions[rows], deviation / orderings[group])
        if noise := max(diagonal.max(initial=0), np.abs(deviation).max(initial=0)):
            reading.notes.append(f"evened out departures from antisymmetry of up to {noise:.2g}")
        partial = (orderings < min(math.factorial(order), 2**62)) & (np.abs(signed[first]) > floor)
        if unlisted_are_zero and partial.any():
            reading.filled_in = True
            reading.notes.append(
                f"{partial.sum()} of the entries lack some of their orderings, which were filled "
                "in by antisymmetry; with antisymmetrize they count as zero"
            )
        return packed, self.n, order

    def _projected(self, slack: Array, reading: Reading) -> Packed:
        _, first, group = np.unique(self.indices, axis=0, return_index=True, return_inverse=True)
        earlier = first[group.ravel()]
        with np.errstate(over="ignore"):
            clash = np.abs(self.values * 1.0 - self.values[earlier]) > slack
        if clash.any():
            row = int(clash.argmax())
            raise ValueError(f"{self._contradiction(earlier[row], row)}; remove one of them")
        once = self._replace(indices=self.indices[first], values=self.values[first])
        packed, n, order = once.antisymmetric_part()
        kept = norm(packed) * math.prod(map(math.sqrt, range(2, order + 1))) if packed.any() else 0
        note = share_kept(kept, once.values, lambda: listed_in_pairs_only(*once[:2]))
        reading.notes.append(f"{note}, with unlisted orderings as zero")
        return packed, n, order

    def _zeros(self) -> Array:
        """Room for the packed entries, if all the listed ones are sound and they fit."""
        indices, values, _, base, n = self
        outside = ((indices < base) | (indices >= float(n + base))).any(axis=1)
        if outside.any() and n < 2**53:
            raise ValueError(
                f"{self._entry(int(outside.argmax()))}, but indices run from {base} to "
                f"{n + base - 1}; correct that, or check the index base and the size"
            )
        if not (finite := np.isfinite(values)).all():
            row = int(finite.argmin())
            raise ValueError(f"{self._entry(row)} = {values[row]}, which is not finite")
        dtype = np.dtype(complex if values.dtype.kind == "c" else float)
        try:
            entries = require_packed(n, indices.shape[1], dtype.itemsize)
            require_memory(n * n, dtype.itemsize, f"a basis for the size n = {n}")
        except TooLargeError as error:
            if not len(indices):
                raise
            largest = self._entry(int(indices.max(axis=1).argmax()))
            raise TooLargeError(f"{largest}, and {error}") from None
        return np.zeros(entries, dtype=dtype)

    def _entry(self, row: int) -> str:
        return f"{self.place(row)} gives ({', '.join(f'{i:.0f}' for i in self.indices[row])})"

    def _contradiction(self, one: int, other: int) -> str:
        return ", but ".join(f"{self._entry(k)} = {self.values[k] * 1.0:.8g}" for k in (one, other))


def whole_indices(indices: Array, place: Callable[[int], str], advice: str) -> Array:
    """The indices as real numbers, if they all are whole."""
    broken = (indices != np.round(indices.real)) | (indices.real < 0) | ~np.isfinite(indices)
    if broken.any():
        row, column = np.argwhere(broken)[0]
        raise ValueError(
            f"{place(row)}: the index {np.real_if_close(indices[row, column]):.10g} is not a whole "
            f"number from 0 up; {advice}"
        )
    return indices.real
