"""The lines above the entries of a coordinate list, and what they say about its columns."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from stiefel_anti._files.numerals import is_number
from stiefel_anti._files.request import Request
from stiefel_anti._files.text import Rows

LAYOUT = "each line must be two or more indices and a value"
_VALUE_NAME = re.compile(r"(val(ue)?s?|coeff?(icient)?s?|amp(litude)?s?|re(al)?)([ _]?part)?")
_IMAGINARY_NAME = re.compile(r"im(ag(inary)?)?([ _(].*)?")
_LABEL_NAMES = ("", "id", "no", "no.", "unnamed: 0")
_SAMPLE = 1000


class Columns(NamedTuple):
    """How many cells a row has, and which of them are what."""

    width: int
    indices: list[int]
    value: int
    imaginary: int | None
    named: bool


def split_header(rows: Rows, request: Request) -> tuple[Rows, Columns]:
    """The rows of entries, and the meaning of their cells."""
    rows = _without_remarks(rows, request)
    numeric = [cells for cells in rows.cells[:_SAMPLE] if all(map(is_number, cells))]
    width = Counter(map(len, reversed(numeric or rows.cells))).most_common(1)[0][0]
    skipped = next((k for k, cells in enumerate(rows.cells) if _is_entry(cells, width)), None)
    if skipped is None:
        raise ValueError(f"there are no entries after {' '.join(rows.cells[0])!r:.60}; {LAYOUT}")
    names = _names(rows, skipped, width)
    if skipped:
        first, last = rows.lines[0], rows.lines[skipped - 1]
        where = f"line {first}" if skipped == 1 else f"lines {first} to {last}"
        request.notes.append(f"skipped {where} as a header")
    rows = rows.after(skipped)

    columns, name = list(range(width)), dict(enumerate(names))
    if names and names[0] in _LABEL_NAMES:
        request.notes.append("took the first column as row labels")
        columns.pop(0)
    imaginary = next((k for k in name if _IMAGINARY_NAME.fullmatch(name[k])), None)
    columns = [k for k in columns if k != imaginary]
    if len(columns) < 3 or "".join(names) in ("ijk", "ijkl"):
        raise ValueError(f"line {rows.lines[0]} is {' '.join(rows.cells[0])!r:.60}, but {LAYOUT}")
    value = next((k for k in columns if _VALUE_NAME.fullmatch(name.get(k, ""))), columns[-1])
    indices = [k for k in columns if k != value]
    ranks = _ranks([name[k] for k in indices]) if names else []
    if ranks != sorted(ranks):  # the order of the indices decides the sign
        indices = [k for _, k in sorted(zip(ranks, indices, strict=True))]
        request.notes.append(f"took the indices in the order {', '.join(name[k] for k in indices)}")
    return rows, Columns(width, indices, value, imaginary, bool(names))


def _is_entry(cells: Sequence[str], width: int) -> bool:
    """Damaged entries count too, so that they are reported and not skipped."""
    numbers = sum(map(is_number, cells))
    if len(cells) == 1:  # perhaps an entry with another delimiter
        pieces = re.split(r"[\s,;|]+", cells[0])
        return numbers == 1 or (len(pieces) > 1 and _is_entry(pieces, width))
    mostly = 2 * numbers > len(cells) or 2 * numbers == len(cells) == width
    return numbers == len(cells) or (mostly and len(cells) >= width - 1)


def _names(rows: Rows, skipped: int, width: int) -> list[str]:
    """The name of each column, from the header or the last comment; none if they do not fit."""
    names = [name.lower() for name in (rows.cells[skipped - 1] if skipped else rows.caption)]
    line = rows.lines[skipped - 1]
    if skipped and line in rows.indented and rows.lines[skipped] not in rows.indented:
        names.insert(0, "")
    if len(names) == width:
        return names
    single_words = len(names) >= 3 and all(len(name.split()) == 1 for name in names)
    if skipped and single_words and (rows.delimiter or _VALUE_NAME.fullmatch(names[-1])):
        raise ValueError(
            f"line {line} names {len(names)} columns, but the entries have {width}; quote "
            "numbers with a decimal comma, or start the line with # if it is a title"
        )
    return []


def _ranks(names: list[str]) -> list[int]:
    """The places of names in a run such as i, j, k or i1, i2, i3; none if they are no such run."""
    prefix = os.path.commonprefix(names)  # noqa: RUF071
    tails = [name.removeprefix(prefix) for name in names]
    ranks = [int(tail) if tail.isdecimal() else ord(tail) for tail in tails if len(tail) == 1]
    run = len(ranks) == len(names) and sorted(ranks) == [*range(min(ranks), max(ranks) + 1)]
    return ranks if run else []


def _without_remarks(rows: Rows, request: Request) -> Rows:
    """Drop the columns of text from a table whose header names the value column."""
    for start, names in enumerate(rows.cells[:20]):
        body = rows.cells[start + 1 :]
        if not (body and rows.delimiter and any(_VALUE_NAME.fullmatch(x.lower()) for x in names)):
            continue
        remarks = {
            k
            for k, name in enumerate(names)
            if len(name) > 2
            and not (_VALUE_NAME.fullmatch(name.lower()) or _IMAGINARY_NAME.fullmatch(name.lower()))
            and not any(k < len(cells) and any(map(str.isdigit, cells[k][:2])) for cells in body)
        }
        if remarks and len(names) - len(remarks) >= 3:
            ignored = ", ".join(names[k] for k in sorted(remarks))
            request.notes.append(f"ignored the text in the column {ignored}")
            kept = [
                tuple(x for k, x in enumerate(row) if k not in remarks) for row in [names, *body]
            ]
            return rows._replace(cells=rows.cells[:start] + kept)
    return rows
