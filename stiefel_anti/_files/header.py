"""The lines above the entries of a coordinate list, and what they say about its columns."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from stiefel_anti._files.numerals import is_number
from stiefel_anti._files.remarks import IMAGINARY_NAME, INDEX_NAME, VALUE_NAME, without_remarks
from stiefel_anti._files.request import Request
from stiefel_anti._files.text import Rows

LAYOUT = "each line must be two or more indices and a value"
_LABEL_NAMES = ("", "id", "index", "no", "no.", "unnamed: 0")
_NUMERALS = re.compile(r"[-+.,\deEdD]+")
_SAMPLE = 1000


class Columns(NamedTuple):
    """How many cells a row has, and which of them are what."""

    width: int
    indices: list[int]
    value: int
    imaginary: int | None
    names: list[str]


def split_header(rows: Rows, request: Request) -> tuple[Rows, Columns]:
    """The rows of entries, and the meaning of their cells."""
    whole = without_remarks(rows, request)
    rows = whole.trimmed()
    numeric = [cells for cells in rows.cells[:_SAMPLE] if all(map(is_number, cells))]
    width = Counter(map(len, reversed(numeric or rows.cells))).most_common(1)[0][0]
    skipped = next((k for k, cells in enumerate(rows.cells) if _is_entry(cells, width)), None)
    if skipped is None:
        raise ValueError(f"there are no entries after {' '.join(rows.cells[0])!r:.60}; {LAYOUT}")
    names = _names(rows, whole, skipped, width)
    if skipped:
        first, last = rows.lines[0], rows.lines[skipped - 1]
        where = f"line {first}" if skipped == 1 else f"lines {first} to {last}"
        request.notes.append(f"skipped {where} as a header")
    rows = rows.after(skipped)
    if width < 3:
        raise ValueError(f"line {rows.lines[0]} is {' '.join(rows.cells[0])!r:.60}, but {LAYOUT}")
    if not names:
        return rows, Columns(width, list(range(width - 1)), width - 1, None, [])
    return rows, _named_columns(names, request)


def _named_columns(names: list[str], request: Request) -> Columns:
    columns = list(range(len(names)))
    if names[0] in _LABEL_NAMES:
        request.notes.append("took the first column as row labels")
        columns.pop(0)
    imaginary = next((k for k in columns if IMAGINARY_NAME.fullmatch(names[k])), None)
    columns = [k for k in columns if k != imaginary]
    if len(columns) < 3 or "".join(names) in ("ijk", "ijkl"):
        raise ValueError(f"the columns are {', '.join(names)}, but {LAYOUT}")
    value = next((k for k in columns if VALUE_NAME.fullmatch(names[k])), columns[-1])
    indices = [k for k in columns if k != value]
    strangers = [names[k] for k in indices if not INDEX_NAME.fullmatch(names[k])]
    if strangers and len(indices) - len(strangers) >= 2:
        raise ValueError(
            f"the column {strangers[0]!r} may or may not be an index; remove it, name it like the "
            "other indices, or name it 'value' if it holds the values"
        )
    ranks = _ranks([names[k] for k in indices])
    if ranks:  # the order of the indices decides the sign
        indices = [k for _, k in sorted(zip(ranks, indices, strict=True))]
    if [*indices, value] != columns:
        order = ", ".join(names[k] for k in indices)
        request.notes.append(f"took {order} as the indices, and {names[value]} as the value")
    return Columns(len(names), indices, value, imaginary, names)


def _is_entry(cells: Sequence[str], width: int) -> bool:
    """Damaged entries count too, so that they are reported and not skipped."""
    if len(cells) == 1 and len(pieces := re.split(r"[\s,;|]+", cells[0])) > 1:
        return _is_entry(pieces, width)  # perhaps an entry with another delimiter
    numbers = [is_number(cell) for cell in cells]
    starts_like_one = numbers[0] and all(map(_NUMERALS.fullmatch, cells[:2]))
    return starts_like_one or (
        width in (len(cells), sum(map(bool, cells))) and sum(numbers) >= max(2, width - 1)
    )


def _names(rows: Rows, whole: Rows, skipped: int, width: int) -> list[str]:
    """The names of the columns, from the lowest line above the entries that is a header."""
    for k in range(skipped - 1, -2, -1):
        names = [name.lower() for name in (rows.cells[k] if k >= 0 else rows.caption)]
        known = [
            name in _LABEL_NAMES
            or any(kind.fullmatch(name) for kind in (INDEX_NAME, VALUE_NAME, IMAGINARY_NAME))
            for name in names
        ]
        # Any sentence splits at its spaces, so there the words must be those of a header.
        certain = sum(map(bool, map(INDEX_NAME.fullmatch, names))) >= 2 and known.count(False) <= 1
        words = all(name[:1].isalpha() and " " not in name for name in names)
        if len(names) < 3 or not (certain or (k >= 0 and rows.delimiter and words)):
            continue
        if len(names) == width:
            return names
        if k >= 0 and len(names) == width - 1 and _has_row_labels(whole, k, skipped):
            return ["", *names]
        if k >= 0 and (certain or k == skipped - 1):
            raise ValueError(
                f"line {rows.lines[k]} names {len(names)} columns, but the entries have {width}; "
                "name them all, quote numbers with a decimal comma, or start the line with # if "
                "it is a title"
            )
    return []


def _has_row_labels(rows: Rows, header: int, first: int) -> bool:
    """pandas leaves the header's first cell empty; R and aligned text leave it out."""
    if rows.cells[first][0] and not rows.cells[header][0]:
        return True
    labels = [cells[0] for cells in rows.after(first).trimmed().cells]
    counted = (list(map(str, range(start, start + len(labels)))) for start in (0, 1))
    return len(labels) > 2 and labels in counted


def _ranks(names: list[str]) -> list[int]:
    """The places of names in a run such as i, j, k or i1, i2, i3; none if they are no such run."""
    prefix = os.path.commonprefix(names)  # noqa: RUF071
    tails = [name.removeprefix(prefix) for name in names]
    ranks = [int(tail) if tail.isdecimal() else ord(tail) for tail in tails if len(tail) == 1]
    run = len(ranks) == len(names) and sorted(ranks) == [*range(min(ranks), max(ranks) + 1)]
    return ranks if run else []
