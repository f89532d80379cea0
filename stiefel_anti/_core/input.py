"""What every kind of input offers: tensors, wave functions and lists of determinants alike."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike

from stiefel_anti._core.approximation import Approximation
from stiefel_anti._core.saved import Saved
from stiefel_anti._support.checks import one_of
from stiefel_anti._support.lazy import lazy
from stiefel_anti._support.typing import Array, Rank


class Input(Saved):
    """Something immutable to approximate.

    A subclass works with `approximate`, `error_by_rank`, `compare`, `verify`, `save` and `load`.
    Beside the methods here it sets `kind`, its name in files, and defines `to_arrays`,
    `from_arrays` and `facts`.

    Attributes
    ----------
    spins : tuple of str
        The values that `spin=` may take, the default first. A tensor has none.
    """

    spins: ClassVar[tuple[str, ...]] = ()

    @property
    @abc.abstractmethod
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128. Factors of the same kind are searched."""

    @abc.abstractmethod
    def astype(self, dtype: DTypeLike) -> Self:
        """The same input with real or complex entries."""

    @abc.abstractmethod
    def norm(self) -> float:
        """The norm that relative errors are relative to."""

    @abc.abstractmethod
    def natural_orbitals(self) -> tuple[Array, Array]:
        """The decreasing occupations, and the orbitals as columns. Empty ones may be left out."""

    @abc.abstractmethod
    def ranks(self, spin: str | None = None) -> Sequence[int]:
        """The ranks that are worth trying, in increasing order."""

    @abc.abstractmethod
    def cost(self, rank: Rank, spin: str | None = None) -> Approximation[Any]:
        """The squared relative error of an approximation at this rank."""

    def checked_spin(self, spin: str | None) -> str:
        """The one of `spins` that a user means, "" if there are none; or a ValueError."""
        if self.spins:
            return self.spins[0] if spin is None else one_of(spin, "spin", self.spins)
        if spin is not None:
            raise ValueError(f"spin (--spin) is for wave functions, and this is a {self.kind}")
        return ""

    def __getstate__(self) -> dict[str, Any]:
        """A copy shares the entries, but not what has been computed from them."""
        computed = [key for key in vars(self) if isinstance(getattr(type(self), key, None), lazy)]
        return {key: value for key, value in vars(self).items() if key not in computed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


def as_kind(values: Array, dtype: DTypeLike) -> Array:
    """A float64 or complex128 copy."""
    if np.dtype(dtype) not in (np.dtype(float), np.dtype(complex)):
        raise ValueError(f"entries are stored as float or complex, got {np.dtype(dtype)}")
    if np.dtype(dtype).kind == "c":
        return values.astype(complex)
    if values.imag.any():
        raise ValueError("the entries have imaginary parts, which real ones would lose")
    return values.real.copy()
