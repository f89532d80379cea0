"""Text as people save it, cut into rows of cells. The one place that decodes and splits."""

import bisect
import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from stiefel_anti._files.numerals import is_number, parse
from stiefel_anti._support.typing import Array

# How many bytes or characters it takes to tell what a file is.
HEAD = 1 << 16
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),  # first, as it starts like UTF-16
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
# What csv must not see: comments, and a quote that opens no cell and would swallow entries.
_NOT_CELLS = re.compile(
    r"""
    ^[ \t]* (?: % | ["'][#!][^"\n]*["']?[\s,;|]*?$ ) .*
    | (?<![^\s,;|]) (?:
        (?P<quoted> " (?: [^"\n] | "" | \n(?![^"\n]*\d[,;|\s]+\d+[,;|\s]+[-+.\d]) )*+ " )
        (?![^\s,;|])
      | "
      # Not a spreadsheet's #REF! or ####, a percentage, or a remark that entries follow.
      | (?: (?<![^\W\d]\ ) | (?!.*(?:[,;|\t][-+.\deE]+){3}) )
        (?: \#(?! N/A | (?:REF|DIV/0|VALUE|NAME|NUM|NULL)[!?] | \#\#+[,;|\t]"?[-\d#] )
          | ! | // | %(?=[ \t%]*[^\W\d]) ) .* )
    """,
    re.MULTILINE | re.VERBOSE,
)
_LOOKALIKE = re.compile(r"^(?:[#%!]|//).*(?:[,;|\t][-+.\deE]+){3}", re.MULTILINE)
_FORTRAN_COMPLEX = re.compile(
    r"(?<![^\s,;|\"])\([ \t]*([-+.\deEdD]+)[ \t]*,[ \t]*\+?([-+.\deEdD]+)[ \t]*\)(?![,;|][-+.\d])"
)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2010\u2011\u201c\u201d", '----""', "\ufeff\u200b\x1a")


class Rows(NamedTuple):
    """The rows that are not blank, without comments and without empty cells at their ends."""

    cells: list[tuple[str, ...]]
    lines: list[int]
    delimiter: str | None = None
    # The last comment above the first row, which may name the columns.
    caption: tuple[str, ...] = ()
    # The start of a comment that ends like an entry, if there is one.
    lookalike: str = ""

    def after(self, count: int) -> "Rows":
        return self._replace(cells=self.cells[count:], lines=self.lines[count:])

    def trimmed(self) -> "Rows":
        """Without empty cells at the start either."""
        cells = [x if x[0] else x[x.index(next(filter(None, x))) :] for x in self.cells]
        return self._replace(cells=cells)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}"

    def numbers(self, decimal: str | None) -> Array:
        """Those of all cells, one row after the other."""
        ends = list(itertools.accumulate(map(len, self.cells)))
        cells = list(itertools.chain.from_iterable(self.cells))
        return parse(cells, lambda k: self.lines[bisect.bisect(ends, k)], decimal)

    def table(self, width: int, decimal: str | None) -> Array:
        """The numbers of rows that must all have `width` cells."""
        for cells, line in zip(self.cells, self.lines, strict=True):
            if len(cells) != width:
                raise ValueError(
                    f"line {line} has {len(cells)} cells, {' '.join(cells)!r:.60}, where {width} "
                    "are expected; complete it if it is truncated, or put # before a comment"
                )
        return self.numbers(decimal).reshape(-1, width)


def opened(path: Path) -> TextIO:
    with path.open("rb") as file:
        head = file.read(HEAD)
    encoding = next((name for name, marks in _MARKS.items() if head.startswith(marks)), None)
    if encoding is None and 4 * head.count(0) > len(head):  # UTF-16 without its mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # Digits are the same in UTF-8 and every legacy code page; only words could come out wrong.
    return path.open(encoding=encoding or "utf-8-sig", errors="replace")


def read(path: Path, length: int = -1) -> str:
    with opened(path) as file:
        text = file.read(length)
    if "\0" in text:
        raise ValueError("this is neither text nor a binary format that can be read")
    return text


def plain(text: str) -> str:
    """With ASCII signs and quotes, and complex numbers as Python writes them."""
    text = text.translate(_TYPOGRAPHY)
    return _FORTRAN_COMPLEX.sub(r"\1+\2j", text) if "(" in text else text


def read_rows(text: str) -> Rows:
    text = plain(text)
    top, lookalike = text[:HEAD].split("\n"), ""
    if any(mark in text for mark in ("#", "%", "!", "//", '"')):
        starts = (match.start() for match in _NOT_CELLS.finditer(text) if not match["quoted"])
        lookalike = next((match[0] for k in starts if (match := _LOOKALIKE.match(text, k))), "")
        text = _NOT_CELLS.sub(lambda match: match["quoted"] or "", text)
    lines = text.split("\n")
    delimiter = _delimiter(list(itertools.islice(filter(str.strip, lines), 500)))
    found = dict(_split(lines, delimiter))
    if not found:
        raise ValueError("the file is empty apart from blank lines and comments; write it again")
    above = [line.strip().lstrip("#%!/") for line in top[: min(found) - 1] if line.strip()]
    caption = next(_split(above[-1:], delimiter), (0, ()))[1]
    return Rows(list(found.values()), list(found), delimiter, caption, lookalike)


def _delimiter(lines: list[str]) -> str | None:
    """The delimiter that finds numbers side by side in the most lines; None is white space."""

    def score(mark: str | None) -> int:
        rows = [x for _, x in _split(lines, mark) if len(x) > 2 and sum(map(is_number, x)) > 2]
        # Tabs count as such only beside remarks; elsewhere several of them may align a column.
        words = (word for cells in rows for word in " ".join(cells).split())
        return 0 if mark == "\t" and all(map(is_number, words)) else len(rows)

    used = set("".join(lines))
    scores = {mark: score(mark) for mark in (*";|,\t", None) if mark in used or not mark}
    if any(scores.values()):
        return max(scores, key=scores.__getitem__)
    # No line has three numbers; a fair guess reads two, or lets the error name the cell at fault.
    pairs = all("," in line for line in lines)
    return next((x for x in ";|," if "".join(lines[-1:]).count(x) > (x == "," and not pairs)), None)


def _split(lines: Iterable[str], delimiter: str | None) -> Iterator[tuple[int, tuple[str, ...]]]:
    """The rows that are not blank, each with the number of its first line."""
    if delimiter is None:  # a tab before a word is the empty cell above the row labels
        lines = (
            '"" ' * (x[:1] == "\t" and x.lstrip()[:1].isalpha()) + " ".join(x.split())
            for x in lines
        )
    reader = csv.reader(lines, delimiter=delimiter or " ", skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip().strip("\"'").strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, tuple(cells)  # the garbage collector stops visiting tuples of text
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} cannot be split into cells: {error}") from None
