"""Tensors as SciPy's sparse arrays and pyttb's objects hold them. Neither package is imported."""

import math
import warnings
from typing import Any

import numpy as np

from stiefel_anti._support.memory import require_memory
from stiefel_anti._tensors.entries import Entries, Packed, Reading


def full_array(given: Any) -> Any:
    """The full array of such an object. Anything else is returned as it is."""
    if type(given).__name__ == "FCIvector":
        raise TypeError(
            "a CI vector of PySCF has strings as its rows and columns, not orbitals; make a wave "
            "function of it with fermions.WaveFunction.from_pyscf(ci, norb, nelec)"
        )
    if isinstance(given, np.ndarray) or not (_is_scipy(given) or _is_pyttb(given)):
        return given
    shape = tuple(map(int, given.shape))
    require_memory(math.prod(shape), 8, f"the full array of shape {shape}")
    if _is_scipy(given):
        return given.toarray()
    full = given.full() if hasattr(given, "full") else given
    return full.toarray() if _is_scipy(full) else getattr(full, "data", full)


def listed_entries(given: Any) -> Entries | None:
    """The entries of a cubical sparse tensor, whose full array may be far too large."""
    if _is_scipy(given) and given.ndim > 2:
        listed = given.tocoo(copy=True)
        listed.sum_duplicates()
        indices, values = np.column_stack(listed.coords), listed.data
    elif _is_pyttb(given) and type(given).__name__ == "sptensor" and given.ndims > 1:
        indices, values = np.reshape(given.subs, (-1, given.ndims)), np.ravel(given.vals)
    else:
        return None
    if len(set(given.shape)) > 1 or not given.shape[0]:
        raise ValueError(f"the tensor has shape {given.shape}, which is not cubical")
    return Entries(indices, values, lambda row: f"entry {row}", 0, int(given.shape[0]))


def completed(entries: Entries) -> Packed:
    """Pack them; there is no file to leave a note on, so filling in orderings gives a warning."""
    reading = Reading(antisymmetrize=False)
    packed = entries.as_sptensor(reading)
    if reading.filled_in:
        warnings.warn(reading.notes[-1], stacklevel=3)
    return packed


def _is_scipy(given: Any) -> bool:
    return hasattr(given, "toarray") and hasattr(given, "tocoo")


def _is_pyttb(given: Any) -> bool:
    return any(kind.__module__.startswith("pyttb.") for kind in type(given).__mro__)
