"""MATLAB's version 7.3: HDF5, with the axes of every array reversed."""

from typing import Any

import numpy as np

from stiefel_anti._files import hdf5
from stiefel_anti._files.request import damage_reported
from stiefel_anti._files.variables import DEEPEST, MOST_CELLS, Node, Variable, field_key, from_csc
from stiefel_anti._support.typing import Array

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def describe(file: Any, name: str) -> Node:
    with damage_reported(OSError, KeyError, RuntimeError, TypeError):
        return _node(file.get(name), ())


def _node(item: Any, above: tuple[Any, ...]) -> Node:
    import h5py

    if not isinstance(item, h5py.Group | h5py.Dataset) or len(above) > DEEPEST or item in above:
        return None
    kind = str(np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).squeeze())
    if isinstance(item, h5py.Group):
        return _sparse(item) if "MATLAB_sparse" in item.attrs else _fields(item, (*above, item))
    if kind == "cell":
        return {f"{{{k + 1}}}": part for k, part in enumerate(_referenced(item, (*above, item)))}
    if kind not in _NUMERIC or not (
        item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")
    ):
        return None
    if "MATLAB_empty" in item.attrs or item.shape is None:
        return Variable((0, 0), lambda: np.zeros((0, 0)))
    return Variable(item.shape[::-1], lambda: _numbers(item).T, usual=kind != "logical")


def _fields(group: Any, above: tuple[Any, ...]) -> Node:
    fields: dict[str, Node] = {}
    for name, item in group.items():
        # An array of structs keeps each field as references, and gives those no class.
        is_classless = item is not None and "MATLAB_class" not in item.attrs
        parts = (is_classless and _referenced(item, above)) or [_node(item, above)]
        fields |= {field_key(name, k, len(parts)): part for k, part in enumerate(parts)}
    return fields


def _referenced(item: Any, above: tuple[Any, ...]) -> list[Node]:
    import h5py

    listed = isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype)
    if not listed or not 0 < (item.size or 0) <= MOST_CELLS:
        return []
    return [_node(item.file[link], above) if link else None for link in np.ravel(item[()])]


def _sparse(group: Any) -> Variable:
    shape = int(np.squeeze(group.attrs["MATLAB_sparse"])), hdf5.dataset(group, "jc").size - 1

    def load() -> Array:
        # A zero matrix has only its column starts.
        parts = [hdf5.dataset(group, x) if x in group else None for x in ("data", "ir", "jc")]
        return from_csc(shape, *(np.zeros(0) if x is None else _numbers(x).ravel() for x in parts))

    return Variable(shape, load, usual=False)


def _numbers(item: Any) -> Array:
    array = np.asarray(hdf5.dataset(item.file, item.name)[()])
    return np.asarray(array["real"] + 1j * array["imag"]) if array.dtype.names else array
