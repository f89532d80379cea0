"""NumPy's files, with each header checked before its array is allocated."""

import contextlib
import functools
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from numpy.lib import format as npy_format

from stiefel_anti._files.request import Shape, damage_reported
from stiefel_anti._files.variables import Listing, Variable
from stiefel_anti._kernels.threads import spans
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array

MAGIC, ZIP_MAGIC = b"\x93NUMPY", b"PK\x03\x04"


def read_array(file: IO[bytes], length: int) -> Array:
    """The array in a stream of `length` bytes."""
    shape, _, dtype = _header(file)
    if dtype.hasobject:
        raise ValueError("the array holds pickled objects, which are never loaded; save numbers")
    require_memory(math.prod(shape), dtype.itemsize, f"the array of shape {shape}")
    needed, present = math.prod(shape) * dtype.itemsize, length - file.tell()
    if present < needed:
        raise ValueError(
            f"the file is truncated: an array of shape {shape} takes {needed:,} bytes, and "
            f"{present:,} are there; write it again"
        )
    file.seek(0)
    return npy_format.read_array(file, allow_pickle=False)


def read_sparse(path: Path, bundle: "Bundle") -> Any:
    """What `scipy.sparse.save_npz` wrote."""
    from scipy.sparse import load_npz

    for describe in bundle.variables().values():
        if isinstance(variable := describe(), Variable):
            require_memory(math.prod(variable.shape), 8, f"an array of shape {variable.shape}")
    with damage_reported(Exception):
        array = load_npz(path)
        if hasattr(array, "check_format"):  # SciPy trusts the indices otherwise
            array.check_format(full_check=True)
    return array


def _header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    with damage_reported(ValueError, SyntaxError, TypeError, IndexError, tokenize.TokenError):
        if npy_format.read_magic(file) == (1, 0):
            header = npy_format.read_array_header_1_0(file)
        else:
            header = npy_format.read_array_header_2_0(file)
        if min(header[0], default=0) < 0:
            raise ValueError(f"its shape is {header[0]}")
    return header


_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)


class Bundle:
    """The arrays of an `.npz` file, read when asked for."""

    def __init__(self, path: Path) -> None:
        with damage_reported(*_ZIP_ERRORS):
            self._zip = zipfile.ZipFile(path)
        self._members = {
            member.filename.removesuffix(".npy"): member
            for member in self._zip.infolist()
            if member.filename.endswith(".npy")
        }

    def __enter__(self) -> Self:
        if not self._members:
            self._zip.close()
            raise ValueError("this zip file holds no NumPy arrays; save a spreadsheet as CSV")
        return self

    def __exit__(self, *error: object) -> None:
        self._zip.close()

    def __contains__(self, name: str) -> bool:
        return name in self._members

    def __getitem__(self, name: str) -> Array:
        with self._opened(name) as file:
            return read_array(file, self._members[name].file_size)

    def blocks(self, name: str, rows: int) -> Iterator[Array]:
        """So many rows at a time, in one pass. An array that is stored by columns is held whole."""
        with self._opened(name) as file:
            shape, by_columns, dtype = _header(file)
            whole = self[name] if by_columns else None
            for span in spans(shape[0], rows):
                if whole is not None:
                    yield whole[span]
                    continue
                part = (min(rows, shape[0] - span.start), *shape[1:])
                with damage_reported(ValueError):
                    data = file.read(math.prod(part) * dtype.itemsize)
                    block = np.frombuffer(data, dtype).reshape(part)
                yield block

    def describe(self, name: str) -> tuple[Shape, np.dtype[Any]]:
        with self._opened(name) as file:
            shape, _, dtype = _header(file)
        return shape, dtype

    def variables(self) -> Listing:
        return {name: functools.partial(self._variable, name) for name in self._members}

    def _variable(self, name: str) -> Variable | None:
        shape, dtype = self.describe(name)
        return Variable(shape, lambda: self[name]) if dtype.kind in "biufc" else None

    @contextlib.contextmanager
    def _opened(self, name: str) -> Iterator[IO[bytes]]:
        if name not in self:
            raise ValueError(f"the array {name!r} is missing; write the file again")
        member = self._members[name]
        if member.flag_bits & 1:
            raise ValueError(f"the array {name!r} is encrypted; unpack the file first")
        with damage_reported(*_ZIP_ERRORS):
            try:
                file = self._zip.open(member)
            except NotImplementedError as error:
                raise ValueError(
                    f"Python cannot unpack {name!r} ({error}); unpack it first"
                ) from None
            with file:
                yield file
