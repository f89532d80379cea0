"""Lists of determinants: which kind a file is, and whether its signs are what we take them for."""

from pathlib import Path

import numpy as np

from stiefel_anti._files import foreign, hdf5, list_binary, text
from stiefel_anti._files.list_columns import WHOLE_WEIGHT
from stiefel_anti._files.list_source import ListSource
from stiefel_anti._files.list_text import Occupations
from stiefel_anti._files.npy import ZIP_MAGIC, Bundle
from stiefel_anti._files.request import Request
from stiefel_anti._support.memory import require_memory
from stiefel_anti.fermions import SparseWaveFunction
from stiefel_anti.fermions._states.list_base import DeterminantList
from stiefel_anti.fermions._states.signs import Readings, other_signs
from stiefel_anti.fermions._states.sparse import readings_of

GZIP_MAGIC = b"\x1f\x8b\x08"


def opened(path: Path, request: Request) -> ListSource:
    return (binary_format(path) or Occupations)(path, request)


def binary_format(path: Path) -> type[ListSource] | None:
    """The reader for a binary file or a folder of determinants, if it is one."""
    if (path / "determinant.txt").exists() or (path / "metadata.txt").exists():
        return list_binary.TrexioFolder
    with path.open("rb") as file:
        head = file.read(text.HEAD)
    if head.startswith(GZIP_MAGIC):
        raise ValueError("workers do not read a list that is packed by gzip; unpack it first")
    if head.startswith(hdf5.MAGIC):
        with hdf5.opened(path) as file:
            groups = {name for name in file if hasattr(file.get(name), "get")}
        if "MultiDet" in groups and "determinant" not in groups:
            return list_binary.Qmcpack
        if "determinant" in groups or groups >= {"metadata", "mo"}:
            return list_binary.Trexio
        raise ValueError(foreign.hdf5_file(groups))
    if head.startswith(ZIP_MAGIC):
        with Bundle(path) as bundle:
            for kind in (list_binary.NumpyList, list_binary.SqdState):
                if all(name in bundle for name in kind.MEMBERS):
                    return kind
    return list_binary.Dice if list_binary.Dice.begins(head) else None


def read(source: ListSource, request: Request) -> SparseWaveFunction:
    """The whole list."""
    count, words = source.count, source.words
    require_memory(count, 16 * words + source.dtype.itemsize, f"a list of {count} determinants")
    alpha, beta, values = map(np.concatenate, zip(*source.blocks(), strict=True))

    psi, other = (
        SparseWaveFunction.from_bitstrings(alpha, beta, values, source.norb, signs=signs)
        for signs in (source.signs, other_signs(source.signs))
    )
    del alpha, beta, values
    describe(source, psi, readings_of(source.signs, psi, other) if psi.norm() else None, request)
    return psi


def describe(
    source: ListSource, psi: DeterminantList, readings: Readings | None, request: Request
) -> None:
    """Note what was read, and warn of what speaks against it."""
    count, other = source.count, other_signs(source.signs)
    how = "given" if request.is_given("signs") else "the default"
    request.notes.append(f"{count} determinants ({source.kind}), {source.signs} signs ({how})")
    if len(psi) < count:
        repeats = f"added up {count - len(psi)} repeats, which leaves {len(psi)}"
        if isinstance(source, Occupations) and psi.norm() > WHOLE_WEIGHT**0.5:
            request.warnings.append(
                f"{repeats}, with the norm {psi.norm():.3g}; if these are several states, put a "
                "line such as 'State 1' above each"
            )
        request.notes.append(repeats)
    if readings is None:
        return
    flag = f"or --signs {other}"
    if source.may_be_couplings and readings.neither_is_pure:
        request.warnings.append(
            f"no string has more down than up letters up to any orbital, and {readings}; these "
            "may be spin couplings (CSFs), which are not determinants and give a wrong state"
        )
    elif readings.other_is_purer:
        request.warnings.append(f"{readings.misreading} {flag}")
    elif readings.other_is_lower and not (source.signs_known or request.is_given("signs")):
        request.warnings.append(
            f"{readings}; if it has the lower spin, pass signs={other!r} {flag}"
        )
    else:
        request.notes.append(str(readings))
