"""What people add to a table of entries: columns of remarks, and rows of totals."""

import re

import numpy as np

from stiefel_anti._files import numerals
from stiefel_anti._files.names import role
from stiefel_anti._files.numerals import is_number
from stiefel_anti._files.request import Request
from stiefel_anti._files.text import Rows
from stiefel_anti._support.typing import Array

_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum)[:=]?|mean|average|summe|gesamt|somme|totale|suma|\u03a3",
    re.IGNORECASE,
)


def without_remarks(rows: Rows, request: Request) -> Rows:
    """The rows without totals and, if a header names the value column, without columns of text."""
    rows = _without_totals(rows, request)
    for start, header in enumerate(rows.cells[:20]):
        if "value" not in map(role, header) or not (body := rows.cells[start + 1 :]):
            continue
        remarks = {k for k, name in enumerate(header) if _is_remark(name, k, body)}
        if len(header) - len(remarks) < 3:
            continue
        if rows.delimiter is None and remarks:
            # Any sentence splits at its spaces, and so does a remark, which must then come last.
            if remarks != {len(header) - 1} or role(header[-1]) != "remark":
                continue
            remarks = set(range(len(header) - 1, max(map(len, [header, *body]))))
        if 0 in remarks and rows.lookalike:
            request.warnings.append(
                f"took {rows.lookalike!r:.60} as a comment; if it is an entry, quote its remark"
            )
        if remarks:
            ignored = ", ".join(x or "without a name" for k, x in enumerate(header) if k in remarks)
            doubtful = any(role(x) == "state" for k, x in enumerate(header) if k in remarks)
            report = request.warnings if doubtful else request.notes
            report.append(f"ignored the text in the column {ignored}")
            kept = [
                tuple(x for k, x in enumerate(row) if k not in remarks) for row in [header, *body]
            ]
            return _filled(rows._replace(cells=rows.cells[:start] + kept))
    return rows


def is_sum(total: complex, terms: Array) -> bool:
    """Up to the rounding of a cell that shows few digits."""
    with np.errstate(all="ignore"):
        return bool(abs(total - terms.sum()) <= 1e-3 * np.abs(terms).sum())


def _is_remark(name: str, column: int, body: list[tuple[str, ...]]) -> bool:
    cells = [row[column] for row in body[:1000] if column < len(row) and row[column]]
    if role(name) in ("value", "imaginary", "phase", "index") or set(cells) == {"+", "-"}:
        return False
    if not cells:
        return bool(name)
    # Under another name, a few words are more likely mistyped indices.
    words = sum(not is_number(cell) for cell in cells)
    return words > (0 if role(name) == "remark" else len(cells) / 2)


def _without_totals(rows: Rows, request: Request) -> Rows:
    numbers = [list(filter(is_number, row)) for row in rows.cells[:1000]]
    width = int(np.median([len(row) for row in numbers if len(row) > 2] or [3]))
    kept = list(rows.cells)
    words = {cell for row in kept for cell in row if not cell[-1:].isdigit()}
    labels = set(filter(_TOTAL.fullmatch, words))
    for k, row in enumerate(rows.cells):
        labelled = bool(labels) and not labels.isdisjoint(row)
        if not (labelled or (k == len(kept) - 1 and k > 1 and not is_number(row[0]))):
            continue
        own = list(filter(is_number, row))
        if labelled and own and len(own) < width:
            kept[k] = ()
        elif (labelled and own) or len(own) == 1:
            above = [x for line in kept[:k] if len(x := list(filter(is_number, line))) >= width]
            if _are_sums(own, above, request):
                kept[k] = ()
            elif labelled:
                raise ValueError(
                    f"line {rows.lines[k]}, {' '.join(row)!r:.60}, could be an entry or a row of "
                    "totals; remove the line or its label"
                )
        if not kept[k]:
            request.notes.append(f"skipped line {rows.lines[k]} as a row of totals")
    return _filled(rows._replace(cells=kept))


def _are_sums(own: list[str], above: list[list[str]], request: Request) -> bool:
    """Whether the last numbers of a row, up to three, are the sums of those above them."""
    count = min(len(own), 3)
    cells = [cell for row in [own, *above] for cell in row[-count:]]
    try:
        table = numerals.parse(cells, int, request.option("decimal")).reshape(-1, count)
    except ValueError:  # reported later, with its line
        return False
    return len(table) > 1 and all(is_sum(column[0], column[1:]) for column in table.T)


def _filled(rows: Rows) -> Rows:
    kept = [k for k, cells in enumerate(rows.cells) if any(cells)]
    if not kept:
        raise ValueError("there are no entries beside totals and remarks")
    return rows._replace(cells=[rows.cells[k] for k in kept], lines=[rows.lines[k] for k in kept])
