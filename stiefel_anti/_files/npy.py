"""NumPy's files, with each header checked before its array is allocated."""

import contextlib
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from stiefel_anti._files.request import Shape, damage_reported
from stiefel_anti._files.variables import Variable
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array

MAGIC, ZIP_MAGIC = b"\x93NUMPY", b"PK\x03\x04"
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)


def read_array(file: IO[bytes]) -> Array:
    shape, _, dtype = _header(file)
    if dtype.hasobject:
        raise ValueError("the array holds pickled objects, which are never loaded; save numbers")
    require_memory(math.prod(shape), dtype.itemsize, f"the array of shape {shape}")
    file.seek(0)
    with damage_reported(ValueError):
        return npy_format.read_array(file, allow_pickle=False)


def read_sparse(path: Path, bundle: "Bundle") -> Any:
    """What `scipy.sparse.save_npz` wrote."""
    from scipy.sparse import load_npz

    for shape, _ in map(bundle.header, bundle.variables()):
        require_memory(math.prod(shape), 8, f"an array of shape {shape}")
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


@contextlib.contextmanager
def opened(path: Path) -> Iterator["Bundle"]:
    with damage_reported(*_ZIP_ERRORS):
        packed = zipfile.ZipFile(path)
    with packed:
        yield Bundle(packed)


class Bundle:
    """The arrays of an `.npz` file, read when asked for."""

    def __init__(self, packed: zipfile.ZipFile) -> None:
        self._zip = packed
        self._names = [x.removesuffix(".npy") for x in packed.namelist() if x.endswith(".npy")]
        if not self._names:
            raise ValueError("this zip file holds no NumPy arrays; save a spreadsheet as CSV")

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Array:
        with self._opened(name) as file:
            return read_array(file)

    def blocks(self, name: str, rows: int) -> Iterator[Array]:
        """So many rows at a time, in one pass. An array that is stored by columns is held whole."""
        with self._opened(name) as file:
            shape, by_columns, dtype = _header(file)
            if by_columns:
                yield from np.split(self[name], range(rows, shape[0], rows))
                return
            for start in range(0, shape[0], rows):
                part = (min(rows, shape[0] - start), *shape[1:])
                with damage_reported(ValueError):
                    data = file.read(math.prod(part) * dtype.itemsize)
                    block = np.frombuffer(data, dtype).reshape(part)
                yield block

    def header(self, name: str) -> tuple[Shape, np.dtype[Any]]:
        with self._opened(name) as file:
            shape, _, dtype = _header(file)
        return shape, dtype

    def variables(self) -> list[str]:
        return self._names

    def describe(self, name: str) -> Variable | None:
        shape, dtype = self.header(name)
        return Variable(shape, lambda: self[name]) if dtype.kind in "biufc" else None

    @contextlib.contextmanager
    def _opened(self, name: str) -> Iterator[IO[bytes]]:
        if name not in self:
            raise ValueError(f"the array {name!r} is missing; write the file again")
        with damage_reported(*_ZIP_ERRORS):
            try:
                with self._zip.open(f"{name}.npy") as file:
                    yield file
            except RuntimeError as error:  # encrypted, or packed in an unknown way
                raise ValueError(f"Python cannot unpack {name!r} ({error}); unzip it") from None
