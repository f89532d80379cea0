"""MATLAB files: which version one is, and writing."""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from stiefel_anti._core.run import Run
from stiefel_anti._files import archive, hdf5, matlab_5, matlab_7
from stiefel_anti._files.request import DamageError, Request, damage_reported
from stiefel_anti._files.variables import Describe, Variable, chosen
from stiefel_anti._tensors.tensor import AntisymmetricTensor

# A result's core is also exported as a full array if that has at most this many entries.
_LARGEST_DENSE_CORE = 10**7
# Version 5 counts the bytes of a variable in 32 bits.
_LARGEST_VARIABLE = 2**31
# The last four bytes of the header, in either byte order. The text before them is free.
_VERSION_5, _VERSION_7 = (b"\0\1IM", b"\1\0MI"), (b"\0\2IM", b"\2\0MI")


def is_matlab(head: bytes, suffix: str) -> bool:
    """By its signature, or by its name if it could be version 4 or cut off."""
    return head[124:128] in _VERSION_5 + _VERSION_7 or (
        suffix == ".mat" and (b"\0\0" in head[:4] or b"MATLAB".startswith(head[:6]))
    )


def read(path: Path, head: bytes, request: Request) -> AntisymmetricTensor:
    if head[124:128] in _VERSION_7:
        with hdf5.opened(path) as file:
            names = [name for name in file if isinstance(name, str) and not name.startswith("#")]
            return _chosen(names, lambda name: matlab_7.describe(file, name), request)
    if head[124:128] in _VERSION_5:
        with path.open("rb") as file:
            order = "<" if head[126:128] == b"IM" else ">"
            starts = matlab_5.starts(file, order)
            return _chosen(starts, lambda x: matlab_5.describe(file, starts[x], order), request)
    if b"MATLAB".startswith(head[:6]):
        raise DamageError.because("its header lacks the version")
    return _read_version_4(path, request)


def write(file: BinaryIO, content: AntisymmetricTensor | Run) -> None:
    """A tensor as the full array `A`; a result as the variables of its `.npz` layout."""
    from scipy.io import savemat

    if isinstance(content, AntisymmetricTensor):
        if content.n**content.order * content.dtype.itemsize >= _LARGEST_VARIABLE:
            raise ValueError(f"the full array of {content!r} exceeds MATLAB's 2 GB; save as .npz")
        savemat(file, {"A": content.to_dense()})
        return
    variables, core = archive.fields(content), getattr(content, "core", None)
    if isinstance(core, AntisymmetricTensor) and core.n**core.order <= _LARGEST_DENSE_CORE:
        variables["core"] = core.to_dense()
    # In MATLAB, arithmetic with an integer rounds its result to one.
    whole = [name for name, value in variables.items() if np.asarray(value).dtype.kind in "iu"]
    variables |= {name: np.asarray(variables[name], dtype=float) for name in whole}
    savemat(file, variables, oned_as="column")


def _chosen(names: Collection[str], describe: Describe, request: Request) -> AntisymmetricTensor:
    if archive.VERSION_KEY in names:
        raise ValueError("this is a result exported for MATLAB; save results as .npz to load them")
    return chosen(names, describe, request)


def _read_version_4(path: Path, request: Request) -> AntisymmetricTensor:
    from scipy.io import loadmat, whosmat

    @damage_reported(Exception)  # SciPy raises a dozen kinds on broken files
    def load(name: str) -> object:
        return loadmat(path, variable_names=[name])[name]

    with damage_reported(Exception):
        nodes = {
            name: None if kind == "char" else Variable(tuple(map(int, shape)), partial(load, name))
            for name, shape, kind in whosmat(path)
        }
    return _chosen(nodes, nodes.get, request)
