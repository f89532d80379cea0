"""Text as people save it, cut into rows of cells. The one place that decodes and splits."""

import codecs
import csv
import itertools
import re
from collections import Counter
from typing import NamedTuple

from stiefel_anti._files.numerals import is_number

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Not a spreadsheet's #REF! or #### in a cell, the # of 1.#INF, or the % after a percentage.
_COMMENT = re.compile(
    r"""
    (?:^|(?<=[\s,;|])) ["']?
    (?: \#(?! N/A | (?:REF|DIV/0|VALUE|NAME|NUM|NULL)[!?] | \#\#+"?[,;|\t]"?[-\d#] )
      | ! | // | %(?=[\ \t%]*[^\W\d]) ) .*
    | ^[\ \t]*%.*
    """,
    re.MULTILINE | re.VERBOSE,
)
_FORTRAN_COMPLEX = re.compile(
    r"\([ \t]*([-+.\deEdD]+)[ \t]*,[ \t]*\+?([-+.\deEdD]+)[ \t]*\)(?=[ \t\"]*$)", re.MULTILINE
)
_TYPOGRAPHY = {
    **dict.fromkeys("\u2212\u2013\u2010\u2011", "-"),
    **dict.fromkeys("\u201c\u201d", '"'),
    **dict.fromkeys("\ufeff\u200b\x1a", ""),
}
_SAMPLE = 200


class Rows(NamedTuple):
    """The rows that are not blank, without comments and without empty cells at their ends."""

    cells: list[tuple[str, ...]]
    lines: list[int]
    delimiter: str | None
    # Whether a row began with an empty cell, by line, as a header above row labels does.
    indented: set[int]
    # The last comment above the first row, which may name the columns.
    caption: list[str]

    def after(self, count: int) -> "Rows":
        return self._replace(cells=self.cells[count:], lines=self.lines[count:])


def read_rows(data: bytes) -> Rows:
    text = _decoded(data).replace("\r\n", "\n").replace("\r", "\n")
    for character, plain in _TYPOGRAPHY.items():
        text = text.replace(character, plain)
    top = text[:10_000].split("\n")
    if any(mark in text for mark in ("#", "%", "!", "//")):
        text = _COMMENT.sub("", text)
    if "(" in text:
        text = _FORTRAN_COMPLEX.sub(_as_python_complex, text)
    lines = text.split("\n")
    delimiter = _delimiter(lines)
    rows = Rows([], [], delimiter, set(), [])
    for number, line in enumerate(lines, start=1):
        cells = _split(line, delimiter)
        if number <= _SAMPLE and line.startswith("\t"):
            rows.indented.add(number)
        if cells and not (cells[0] and cells[-1]):
            filled = [index for index, cell in enumerate(cells) if cell]
            if filled and filled[0] and number <= _SAMPLE:
                rows.indented.add(number)
            cells = cells[filled[0] : filled[-1] + 1] if filled else []
        if cells:
            rows.cells.append(tuple(cells))  # the garbage collector stops visiting tuples of text
            rows.lines.append(number)
    if not rows.cells:
        raise ValueError("the file is empty apart from blank lines and comments; write it again")
    above = [line.strip().lstrip("#%!/") for line in top[: rows.lines[0] - 1] if line.strip()]
    return rows._replace(caption=_split(above[-1], delimiter) if above else [])


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and 4 * head.count(0) > len(head):  # UTF-16 without its mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"the {encoding} text is truncated or damaged ({error.reason})"
            ) from None
        # Digits are the same in every legacy code page; only titles could come out wrong.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("this is neither text nor a .npy, .npz or .mat file; convert it to one")
    return text


def _as_python_complex(match: re.Match[str]) -> str:
    real, imaginary = match.groups()
    return f"{real}{'' if imaginary.startswith('-') else '+'}{imaginary}j"


def _delimiter(lines: list[str]) -> str | None:
    """The delimiter that makes the most lines all numbers; None is white space."""
    votes: Counter[str | None] = Counter()
    for line in itertools.islice(filter(str.strip, lines), 50 * _SAMPLE):
        for delimiter in (";", "|", ",", None):
            cells = list(filter(None, _split(line, delimiter)))
            # Two numbers around a comma could be one number, and tell nothing.
            if len(cells) >= (3 if delimiter == "," else 2) and all(map(is_number, cells)):
                votes[delimiter] += 1
                break
        if votes.total() >= _SAMPLE:
            break
    if votes:
        return votes.most_common(1)[0][0]
    # No line is sound; a fair guess lets the error name the cell at fault.
    last = next(filter(str.strip, reversed(lines)), "")
    return next((mark for mark in ";|," if last.count(mark) >= 2), None)


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' in line and delimiter is not None:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    if delimiter is None and '"' not in line and "'" not in line:
        return cells
    return [cell.strip().strip("\"'").strip() for cell in cells]
