"""Lists of determinants: which kind a file is, and whether its signs are what we take them for."""

from pathlib import Path

import numpy as np

from stiefel_anti._files import hdf5, text
from stiefel_anti._files.list_binary import (
    Dice,
    NumpyList,
    Qmcpack,
    SqdState,
    Trexio,
    TrexioFolder,
)
from stiefel_anti._files.list_source import ListSource
from stiefel_anti._files.list_text import Occupations
from stiefel_anti._files.npy import ZIP_MAGIC, Bundle
from stiefel_anti._files.request import Request
from stiefel_anti._kernels.threads import spans
from stiefel_anti._support.memory import require_memory
from stiefel_anti.fermions import SparseWaveFunction
from stiefel_anti.fermions._states.signs import Readings, other_signs

GZIP_MAGIC = b"\x1f\x8b\x08"


def opened(path: Path, request: Request) -> ListSource:
    return (list_format(path) or Occupations)(path, request)


def list_format(path: Path) -> type[ListSource] | None:
    """The reader for a list of determinants, if the file is one."""
    if (path / "determinant.txt").exists() or (path / "metadata.txt").exists():
        return TrexioFolder
    with path.open("rb") as file:
        head = file.read(text.HEAD)
    if head.startswith(GZIP_MAGIC):
        raise ValueError("the rows of a compressed file cannot be read apart; unpack it first")
    if head.startswith(hdf5.MAGIC):
        with hdf5.opened(path) as file:
            groups = {
                name for name in ("determinant", "MultiDet") if hasattr(file.get(name), "get")
            }
        return Trexio if "determinant" in groups else Qmcpack if groups else None
    if head.startswith(ZIP_MAGIC):
        with Bundle(path) as bundle:
            kinds = (
                kind for kind in (NumpyList, SqdState) if all(x in bundle for x in kind.MEMBERS)
            )
            return next(kinds, None)
    return Dice if Dice.begins(head) else Occupations if Occupations.begins(head) else None


def read(source: ListSource, request: Request) -> SparseWaveFunction:
    """The whole list."""
    count, words = source.count, source.words
    require_memory(count, 16 * words + source.dtype.itemsize, f"a list of {count} determinants")
    blocks = [source.rows(span.start, span.stop) for span in spans(count, source.step)]
    alpha, beta, values = map(np.concatenate, zip(*blocks, strict=True))
    del blocks

    def built(signs: str) -> SparseWaveFunction:
        return SparseWaveFunction.from_bitstrings(alpha, beta, values, source.norb, signs=signs)

    psi = built(other_signs(source.signs))
    otherwise = psi.spin_square() if psi.norm() else None
    del psi
    psi = built(source.signs)
    describe(
        source, len(psi), None if otherwise is None else (psi.spin_square(), otherwise), request
    )
    return psi


def describe(
    source: ListSource, distinct: int, spins: tuple[float, float] | None, request: Request
) -> None:
    """Note what was read; `spins` has <S^2> with the signs that were taken, and with the others."""
    count, other = source.count, other_signs(source.signs)
    how = "given" if request.is_given("signs") else "the default"
    request.notes.append(f"{count} determinants ({source.kind}), {source.signs} signs ({how})")
    if distinct < count:
        request.notes.append(f"added up {count - distinct} repeats, which leaves {distinct}")
    if spins is None:
        return
    readings, flag = Readings(source.signs, *spins, source.nelec), f"or --signs {other}"
    if readings.other_is_purer:
        request.warnings.append(f"{readings.misreading} {flag}")
    elif readings.other_is_lower and not request.is_given("signs"):
        request.warnings.append(f"{readings}; for the lower spin pass signs={other!r} {flag}")
    else:
        request.notes.append(str(readings))
