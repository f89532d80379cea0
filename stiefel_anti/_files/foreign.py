"""Files that no reader is for: what they seem to be, and what to do with them."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator

from stiefel_anti._files.numerals import is_number
from stiefel_anti._files.text import Rows

_CONVERT = "pass its determinants to SparseWaveFunction.from_determinants, and save that"
_SIGNATURES = {
    r"\A\s*<[?!]?[a-zA-Z]+[^\n|]*>\s*<": f"XML; if it is a list of QMCPACK, {_CONVERT}",
    r"^\s*determinants\s+\d+\s+\d+\s*$": f"a list of CHAMP; {_CONVERT}",
    r"\A\s*(\{\s*\"|\[\s*[\[{])": "JSON or a nested list; save its array as .npy",
}
_OCCUPATIONS = re.compile(r"[|\[]?([20ab]{4,}|[20ud]{4,}|[20+-]{4,}|[dabe]{4,})[>\]]?")


def refuse_by_signature(top: str) -> None:
    for pattern, kind in _SIGNATURES.items():
        if re.search(pattern, top, re.MULTILINE):
            raise ValueError(f"this is no format that can be read, and seems to be {kind}")


def hdf5_file(groups: set[str]) -> str:
    if "Wavefunction" in groups:
        return f"this seems to be a trial state of ipie or QMCPACK, which is not read; {_CONVERT}"
    return (
        "this HDF5 file is not MATLAB's, and has no determinants of TREXIO or QMCPACK; save a "
        "tensor as .npy, or in Octave with -v7"
    )


@contextlib.contextmanager
def blamed_on_format(rows: Rows) -> Iterator[None]:
    """Where text is no table of entries at all, the fault of its first line would mislead."""
    try:
        yield
    except ValueError as error:
        sample = rows.cells[:1000]
        widths = Counter(len(cells) for cells in sample if sum(map(is_number, cells)) > 1)
        if 2 * sum(any(map(_OCCUPATIONS.fullmatch, cells)) for cells in sample) > len(sample):
            raise ValueError(
                "this seems to be a list of determinants with columns that are not understood; "
                "keep the coefficients, with a decimal point, and the letters of the orbitals"
            ) from error
        if len(sample) > 5 and 2 * max(widths.values(), default=0) < len(sample):
            raise ValueError(
                "this text is no format that can be read: most lines are neither entries of a "
                "tensor nor determinants; copy the table alone into a file"
            ) from error
        raise
