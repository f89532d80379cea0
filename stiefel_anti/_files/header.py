"""The lines above the entries of a coordinate list, and what they say about its columns."""

import os
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from stiefel_anti._files.names import role
from stiefel_anti._files.numerals import is_number
from stiefel_anti._files.remarks import without_remarks
from stiefel_anti._files.request import Request
from stiefel_anti._files.text import Rows
from stiefel_anti._support.typing import Array

LAYOUT = "each line must be two or more indices and a value"
_NUMERALS = re.compile(r"[-+.,\deEdD]+")
_SAMPLE = 1000


def split_header(rows: Rows, request: Request) -> tuple[Rows, list[str], int]:
    """The rows of entries, the names of their columns if they have any, and how many there are."""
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
    return rows, names, width


def named_table(rows: Rows, names: list[str], request: Request) -> Array:
    """The indices in their order, and then the values."""
    columns, roles = list(range(len(names))), list(map(role, names))
    if roles[0] == "label":
        request.notes.append("took the first column as row labels")
        columns.pop(0)
    imaginary = next((k for k in columns if roles[k] == "imaginary"), None)
    columns = [k for k in columns if k != imaginary]
    if len(columns) < 3 or "".join(names) in ("ijk", "ijkl"):
        raise ValueError(f"the columns are {', '.join(names)}, but {LAYOUT}")
    value = next((k for k in columns if roles[k] == "value"), columns[-1])
    indices = [k for k in columns if k != value]
    strangers = [names[k] for k in indices if roles[k] != "index"]
    if strangers and len(indices) - len(strangers) >= 2:
        raise ValueError(
            f"the column {strangers[0]!r} may or may not be an index; name it like the other "
            "indices, name it 'value' if it holds the values, or remove it if it has no effect"
        )
    ranks = _ranks([names[k] for k in indices])
    if ranks:  # the order of the indices decides the sign
        indices = [k for _, k in sorted(zip(ranks, indices, strict=True))]
    if [*indices, value] != columns:
        order = ", ".join(names[k] for k in indices)
        request.notes.append(f"took {order} as the indices, and {names[value]} as the value")
    table = rows.table(len(names), request.option("decimal"))
    values = table[:, value] if imaginary is None else table[:, value] + 1j * table[:, imaginary]
    return np.column_stack([table[:, indices], values])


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
        roles = list(map(role, names))
        # Any sentence splits at its spaces, so there the words must be those of a header.
        certain = roles.count("index") >= 2 and roles.count(None) <= 1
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
