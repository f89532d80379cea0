"""Tell a file's format from its content, and hand it to the reader for that."""

import gzip
import tempfile
import zlib
from pathlib import Path
from typing import Any

from stiefel_anti._energy.hamiltonian import Hamiltonian
from stiefel_anti._files import (
    archive,
    coordinates,
    fcidump,
    foreign,
    lists,
    matlab,
    matrices,
    npy,
    octave,
    text,
    toolbox,
)
from stiefel_anti._files.list_lines import is_list
from stiefel_anti._files.list_text import Occupations
from stiefel_anti._files.request import Request, damage_reported
from stiefel_anti._files.variables import chosen
from stiefel_anti._support.memory import require_memory


def read(path: Path, request: Request) -> Any:
    if path.is_dir() and (folder := lists.binary_format(path)):
        return lists.read(folder(path, request), request)
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise ValueError("this is a pipe or a device; write the data to a file first")
    with path.open("rb") as file:
        head = file.read(128)
    suffix = path.suffix.lower()
    if not head:
        raise ValueError("the file is empty; write it again")
    if head.startswith(lists.GZIP_MAGIC):
        return _read_gzip(path, request)
    if head.startswith(npy.MAGIC):
        with path.open("rb") as file:
            return request.tensor(npy.read_array(file, path.stat().st_size))
    if head.startswith(npy.ZIP_MAGIC):
        return _read_zip(path, request)
    if suffix in (".npy", ".npz"):
        raise ValueError(f"this is not a {suffix} file, or it is truncated; write it again")
    if head.startswith(b"Octave-1-"):
        raise ValueError("this is Octave's own binary format; save it again with -v7 or -text")
    if matlab.is_matlab(head, suffix):
        return matlab.read(path, head, request)
    if source := lists.binary_format(path):
        return lists.read(source(path, request), request)
    return _read_text(path, request)


def _read_zip(path: Path, request: Request) -> Any:
    with npy.Bundle(path) as bundle:
        if archive.is_ours(bundle):
            return archive.read(bundle)
        if not request.is_given("variable"):
            if source := lists.binary_format(path):
                return lists.read(source(path, request), request)
            if all(name in bundle for name in ("format", "shape", "data")):
                return request.tensor(npy.read_sparse(path, bundle))
        return chosen(bundle.variables(), request)


def _read_text(path: Path, request: Request) -> Any:
    """A format that names itself comes first, then what the options and the lines speak for."""
    top = text.read(path, text.HEAD)
    foreign.refuse_by_signature(top)
    if fcidump.START.search(top):
        one_body, two_body, constant, electrons = fcidump.read(path, request)
        return Hamiltonian.from_integrals(one_body, two_body, constant, electrons=electrons)
    if matrices.BANNER.match(top):
        return matrices.read_matrix_market(text.read(path), request)
    if octave.is_octave(top):
        return octave.read(text.read(path), request)
    if request.is_given("signs") or request.is_given("state") or is_list(top, request):
        return lists.read(Occupations(path, request), request)
    rows = text.read_rows(text.read(path))
    if toolbox.is_toolbox(trimmed := rows.trimmed()):
        return toolbox.read(trimmed, request)
    with foreign.blamed_on_format(trimmed):
        matrix = matrices.full_matrix(trimmed, request)
        return coordinates.read(rows, request) if matrix is None else request.tensor(matrix)


def _read_gzip(path: Path, request: Request) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        inner = Path(folder, "content" + Path(path.name.lower().removesuffix(".gz")).suffix)
        damage = damage_reported(gzip.BadGzipFile, EOFError, zlib.error)
        with damage, gzip.open(path) as packed, inner.open("wb") as file:
            while piece := packed.read(1 << 20):
                if not file.tell() and piece.startswith(lists.GZIP_MAGIC):
                    raise ValueError("the file is compressed twice; unpack it first")
                require_memory(file.tell(), 1, "the unpacked file")
                file.write(piece)
        return read(inner, request)
