"""Numbers as Fortran, MATLAB and spreadsheets in any locale write them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from stiefel_anti._support.typing import Array

# Fortran drops the letter from an exponent of three digits: 1.5-100.
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)", re.MULTILINE)
_GROUP_SPACE = re.compile("(?<=\\d)[\u00a0\u202f\u2009'](?=\\d{3})")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other; NaN counts."""
    if not any(map(str.isdigit, cell)):
        return cell.lower().lstrip("+-") in ("nan", "inf", "infinity")
    cell = _GROUP_SPACE.sub("", cell)
    return any(_parse(_with_point(cell, mark)) is not None for mark in ".,")


def parse(cells: Sequence[str], line_of: Callable[[int], int], decimal: str | None) -> Array:
    """The finite numbers in `cells`, real if they all are. `line_of` maps a cell to its line."""
    text = "\n".join(cells).replace("D", "e").replace("d", "e")
    if not text.isascii() or "'" in text:
        text = _GROUP_SPACE.sub("", text)
    plain = text.split("\n") if cells else []
    if "," in text or decimal == ",":
        mark = decimal or _decimal_mark(plain, line_of)
        if _OTHER[mark] in text:
            plain = [_with_point(cell, mark) for cell in plain]
        elif plain:
            plain = text.replace(mark, ".").split("\n")
    try:
        numbers: Array = np.array(plain, dtype=float)
    except ValueError:
        parsed = [_parse(cell) for cell in plain]
        if None in parsed:
            index = parsed.index(None)
            raise ValueError(
                f"line {line_of(index)}: {cells[index]!r:.60} is not a number; correct it, or "
                "start the line with # if it is a comment"
            ) from None
        numbers = np.array(parsed)
        numbers = numbers if numbers.imag.any() else numbers.real
    finite = np.isfinite(numbers)
    if not finite.all():
        index = int(finite.argmin())
        raise ValueError(f"line {line_of(index)}: {cells[index]!r} is not finite; give a number")
    return numbers


def _decimal_mark(cells: Sequence[str], line_of: Callable[[int], int]) -> str:
    """The mark of the first number that can be read only one way."""
    for cell in cells:
        if ("," in cell or "." in cell) and not _EITHER_WAY.fullmatch(cell):
            marks = [mark for mark in ".," if _parse(_with_point(cell, mark)) is not None]
            if len(marks) == 1:
                return marks[0]
    index = next((k for k, cell in enumerate(cells) if "," in cell and is_number(cell)), None)
    if index is None:
        return "."
    raise ValueError(
        f"line {line_of(index)}: the comma in {cells[index]!r} could be a decimal mark or separate "
        "thousands; give the decimal mark with decimal= or --decimal"
    )


def _with_point(cell: str, mark: str) -> str:
    """The cell with a decimal point and no grouping, or "" if it does not use this mark."""
    if _OTHER[mark] in cell:
        if not _GROUPED[mark].fullmatch(cell):
            return ""
        cell = cell.replace(_OTHER[mark], "")
    return cell.replace(mark, ".")


def _parse(cell: str) -> complex | None:
    cell = cell.lower().replace("d", "e")
    try:
        # Only with a digit and an i or j: complex() also takes "j", and an accountant's (0.5).
        if cell.rstrip(")").endswith(("i", "j")) and any(map(str.isdigit, cell)):
            return complex(cell.replace(" ", "").replace("i", "j").replace("+-", "-"))
        return float(_BARE_EXPONENT.sub("e", cell) if "." in cell else cell)
    except ValueError:
        return None
