"""Read and write tensors, wave functions and results. Nothing is ever unpickled."""

from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from stiefel_anti._core.run import Run
from stiefel_anti._core.saved import Saved
from stiefel_anti._core.table import Table
from stiefel_anti._files import archive, coordinates, formats, matlab
from stiefel_anti._files.request import Request, naming
from stiefel_anti._support.atomic import FilePath, replacing, require_writable
from stiefel_anti._support.checks import one_of
from stiefel_anti._tensors.tensor import AntisymmetricTensor, as_tensor

_TEXT = (".tns", ".csv", ".txt", ".dat")


def load(
    path: FilePath,
    *,
    variable: str | None = None,
    index_base: int | None = None,
    size: int | None = None,
    decimal: str | None = None,
    antisymmetrize: bool = False,
    state: int | None = None,
    signs: str | None = None,
) -> Any:
    """Read a tensor, a list of determinants, an FCIDUMP file, or anything that `save` wrote.

    The content decides the format. Tensors come from NumPy, SciPy, MATLAB, Octave, Matrix Market,
    the Tensor Toolbox and tables of text; lists from TREXIO, QMCPACK, Dice and occupation strings.
    What had to be inferred is logged at level INFO to the logger "stiefel_anti", and a likely
    misreading gives a warning.

    Parameters
    ----------
    path : str or path
    variable : str, optional
        Which array to take from a file with several, as in "A", "runs(2).A" or "cells{3}".
    index_base : {0, 1}, optional
        For a coordinate list; by default 0 if an index is 0, else 1.
    size : int, optional
        For a coordinate list; by default the smallest that holds its indices.
    decimal : {".", ","}, optional
        For text in which a number such as 1,234 could be read both ways.
    antisymmetrize : bool
        Take the antisymmetric part of a tensor that would otherwise be refused.
    state : int, optional
        Which state to take from a list with several: the number in its heading, or else its place
        from 0. By default the first.
    signs : {"blocked", "interleaved"}, optional
        The order of the creation operators in a list: all alpha before all beta, or 0a 0b 1a 1b
        and so on. The default is blocked, except for the text of SHARC, ORCA and Molpro.

    Returns
    -------
    AntisymmetricTensor, SparseWaveFunction, Hamiltonian, or what was saved

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import stiefel_anti as sa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "state.txt")
    ...     _ = path.write_text("0.8 2200\\n-0.6 2020\\n")
    ...     sa.load(path).nelec
    (2, 2)
    """
    request = Request(variable, index_base, size, decimal, antisymmetrize, state, signs)
    content = read(path, request)
    request.report(path)
    return content


def read(path: FilePath, request: Request) -> Any:
    """`load`, with the notes and warnings left in `request`."""
    with naming(path):
        content = formats.read(Path(path).expanduser(), request)
        request.require_all_used()
    return content


def save(path: FilePath, content: Saved | ArrayLike) -> None:
    """Write a tensor, wave function, Hamiltonian or result, and only then replace the old file.

    `.npz` keeps any of them whole. A result also exports to `.mat`. A tensor also goes to `.npy`
    or `.mat` as a full array, and to `.tns`, `.csv`, `.txt` or `.dat` as a coordinate list.

    Examples
    --------
    >>> sa.save("result.npz", sa.approximate(sa.gallery.form("w"), 3))
    >>> sa.load("result.npz").factor.shape
    (6, 3)
    """
    if isinstance(content, Table):
        raise TypeError("save takes a tensor, wave function or result; use table.to_csv(path)")
    saved = content if isinstance(content, Saved) else as_tensor(content)
    suffix = require_savable(path, type(saved))
    with replacing(path) as file:
        if suffix == ".npz":
            np.savez(file, **archive.fields(saved))  # type: ignore[arg-type]
        elif suffix == ".mat":
            matlab.write(file, cast(Any, saved))
        elif suffix == ".npy":
            np.save(file, cast(AntisymmetricTensor, saved).to_dense())
        else:
            coordinates.write(
                file, cast(AntisymmetricTensor, saved), "," if suffix == ".csv" else " "
            )


def require_savable(path: FilePath, kind: type[Saved]) -> str:
    """Raise now what saving a thing of this class to `path` would raise; return the suffix."""
    require_writable(path)
    suffixes = [".npz", ".mat"] if issubclass(kind, Run) else [".npz"]
    if issubclass(kind, AntisymmetricTensor):
        suffixes += [".npy", ".mat", *_TEXT]
    return one_of(Path(path).suffix.lower(), f"file type for {path}:", suffixes)
