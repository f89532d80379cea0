"""Files that no reader is for: what they seem to be, and what to do with them."""

import re
from collections import Counter

from stiefel_anti._files.numerals import is_number
from stiefel_anti._files.text import Rows

CONVERT = "pass its determinants to SparseWaveFunction.from_determinants, and save that"
_SIGNATURES = {
    r"\A\s*<[?!]?[a-zA-Z]+[^\n|]*>\s*<": f"XML; if it is a list of QMCPACK, {CONVERT}",
    r"^\s*determinants\s+\d+\s+\d+\s*$": f"a list of CHAMP; {CONVERT}",
    r"\A\s*(\{\s*\"|\[\s*[\[{])": "JSON or a nested list; save its array as .npy",
}
_OCCUPATIONS = re.compile(r"(?i)[|\[]?([20ab]{4,}|[20ud]{4,}|[20+-]{4,}|[dabe]{4,})[>\]]?")
_DIGITS = re.compile("[01]{3,}|[02]{2,}")


def refuse_by_signature(top: str) -> None:
    for pattern, kind in _SIGNATURES.items():
        if re.search(pattern, top, re.MULTILINE):
            raise ValueError(f"this is no format that can be read, and seems to be {kind}")


def refuse_strings(rows: Rows) -> None:
    """Determinants in digits pass for indices, but all have the same length and electrons."""
    strings: set[str] = set()
    for column in zip(*(x for x in rows.cells[:1000] if all(map(is_number, x))), strict=False):
        if (
            all(map(_DIGITS.fullmatch, column))
            and len({(len(x), x.count("0")) for x in column}) == 1
        ):
            strings.update(column)
    if len({(len(x), x.count("0")) for x in strings}) < len(strings):
        raise ValueError(
            f"cells such as {max(strings)} could be indices, or determinants; give index_base= or "
            "--index-base for a tensor. Write a list with only two columns, as in -1.0 2ab0, or "
            "pass its alpha and beta strings to SparseWaveFunction.from_bitstrings"
        )


def refuse_by_rows(rows: Rows) -> None:
    """Where text is no table of entries at all, the fault of its first line would mislead."""
    sample = rows.cells[:1000]
    widths = Counter(len(cells) for cells in sample if sum(map(is_number, cells)) > 1)
    spelled = [any(map(_OCCUPATIONS.fullmatch, [*cells, "".join(cells[:-1])])) for cells in sample]
    if 2 * sum(spelled) > len(sample):
        raise ValueError(
            "this seems to be a list of determinants with columns that are not understood; "
            "each line must be a coefficient with a decimal point and small letters: -1.0 2ab0"
        )
    if len(sample) > 5 and 2 * max(widths.values(), default=0) < len(sample):
        raise ValueError(
            "this text is no format that can be read: most lines are neither entries of a "
            "tensor nor determinants; copy the table alone into a file"
        )
