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
    hdf5,
    list_binary,
    matlab,
    matrices,
    npy,
    octave,
    text,
    toolbox,
)
from stiefel_anti._files.list_lines import is_list
from stiefel_anti._files.list_source import ListSource
from stiefel_anti._files.list_text import Occupations
from stiefel_anti._files.request import Request, damage_reported
from stiefel_anti._files.variables import chosen
from stiefel_anti._support.memory import require_memory

_GZIP_MAGIC = b"\x1f\x8b\x08"


def read(path: Path, request: Request) -> Any:
    content = opened(path, request)
    return content.whole(request) if isinstance(content, ListSource) else content


def opened(path: Path, request: Request) -> Any:
    """What the file holds. A list of determinants stays on disk, as a `ListSource`."""
    if (path / "determinant.txt").exists() or (path / "metadata.txt").exists():
        return list_binary.TrexioFolder(path, request)
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise ValueError("this is a pipe or a device; write the data to a file first")
    with path.open("rb") as file:
        head = file.read(text.HEAD)
    suffix = path.suffix.lower()
    if not head:
        raise ValueError("the file is empty; write it again")
    if head.startswith(_GZIP_MAGIC):
        return _read_gzip(path, request)
    if head.startswith(npy.MAGIC):
        with path.open("rb") as file:
            return request.tensor(npy.read_array(file))
    if head.startswith(npy.ZIP_MAGIC):
        return _read_zip(path, request)
    if suffix in (".npy", ".npz"):
        raise ValueError(f"this is not a {suffix} file, or it is truncated; write it again")
    if head.startswith(b"Octave-1-"):
        raise ValueError("this is Octave's own binary format; save it again with -v7 or -text")
    if matlab.is_matlab(head, suffix):
        return matlab.read(path, head, request)
    if head.startswith(hdf5.MAGIC):
        return _hdf5_list(path)(path, request)
    if list_binary.Dice.begins(head):
        return list_binary.Dice(path, request)
    return _read_text(path, request)


def _hdf5_list(path: Path) -> type[ListSource]:
    with hdf5.opened(path) as file:
        groups = {name for name in file if hasattr(file.get(name), "get")}
    if "MultiDet" in groups and "determinant" not in groups:
        return list_binary.Qmcpack
    if "determinant" in groups or groups >= {"metadata", "mo"}:
        return list_binary.Trexio
    if "Wavefunction" in groups:
        raise ValueError(f"this seems to be a trial state of ipie or QMCPACK; {foreign.CONVERT}")
    raise ValueError(
        "this HDF5 file is not MATLAB's, and has no determinants of TREXIO or QMCPACK; save a "
        "tensor as .npy, or in Octave with -v7"
    )


def _read_zip(path: Path, request: Request) -> Any:
    with npy.opened(path) as bundle:
        if archive.is_ours(bundle):
            return archive.read(bundle)
        if not request.is_given("variable"):
            for kind in (list_binary.NumpyList, list_binary.SqdState):
                if all(name in bundle for name in kind.MEMBERS):
                    return kind(path, request)
            if all(name in bundle for name in ("format", "shape", "data")):
                return request.tensor(npy.read_sparse(path, bundle))
        return chosen(bundle.variables(), bundle.describe, request)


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
    if request.is_about_list or is_list(top, request):
        return Occupations(path, request)
    rows = text.read_rows(text.read(path))
    if (start := toolbox.keyword_row(trimmed := rows.trimmed())) is not None:
        return toolbox.read(trimmed.after(start), request)
    if not request.is_about_tensor:
        foreign.refuse_strings(trimmed)
    try:
        matrix = matrices.full_matrix(trimmed, request)
        return coordinates.read(rows, request) if matrix is None else request.tensor(matrix)
    except ValueError:
        foreign.refuse_by_rows(trimmed)
        raise


def _read_gzip(path: Path, request: Request) -> Any:
    if request.sharded:
        raise ValueError("workers do not read a list that is packed by gzip; unpack it first")
    with tempfile.TemporaryDirectory() as folder:
        inner = Path(folder, "content" + Path(path.name.lower().removesuffix(".gz")).suffix)
        damage = damage_reported(gzip.BadGzipFile, EOFError, zlib.error)
        with damage, gzip.open(path) as packed, inner.open("wb") as file:
            while piece := packed.read(1 << 20):
                if not file.tell() and piece.startswith(_GZIP_MAGIC):
                    raise ValueError("the file is compressed twice; unpack it first")
                require_memory(file.tell(), 1, "the unpacked file")
                file.write(piece)
        return read(inner, request)
