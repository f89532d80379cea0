"""Coordinate lists: one entry per line, as its indices and its value."""

import itertools
import re
from collections import Counter
from typing import BinaryIO

import numpy as np

from stiefel_anti._files import numerals
from stiefel_anti._files.entries import assemble, whole_indices
from stiefel_anti._files.request import Request
from stiefel_anti._files.text import Rows
from stiefel_anti._kernels.colex import index_sets
from stiefel_anti._kernels.threads import spans
from stiefel_anti._tensor import AntisymmetricTensor
from stiefel_anti._typing import Array

_VALUE_NAME = re.compile(r"(val(ue)?s?|coeff?(icient)?s?|amp(litude)?s?|re(al)?)([ _]?part)?")
_IMAGINARY_NAME = re.compile(r"im(ag(inary)?)?([ _(].*)?")
_LAYOUT = "each line must be two or more indices and a value"


def read(rows: Rows, request: Request) -> AntisymmetricTensor:
    numeric = [cells for cells in rows.cells[:1000] if all(map(numerals.is_number, cells))]
    width = Counter(map(len, reversed(numeric or rows.cells))).most_common(1)[0][0]
    rows, names, labelled = _without_header(rows, width, request)
    if width < 3:
        raise ValueError(f"line {rows.lines[0]} is {' '.join(rows.cells[0])!r:.60}, but {_LAYOUT}")
    table = read_table(rows, width, request)
    _refuse_lookalikes(rows, table, names)

    columns = list(range(width))
    if labelled:
        request.notes.append("took the first column, which has no name, as row labels")
        columns.pop(0)
    named = dict(zip(columns, names, strict=False))
    imaginary = next((k for k in named if _IMAGINARY_NAME.fullmatch(named[k])), None)
    if imaginary is not None:
        columns.remove(imaginary)
    value = next((k for k in columns if _VALUE_NAME.fullmatch(named.get(k, ""))), columns[-1])
    columns.remove(value)
    if len(columns) < 2:
        raise ValueError(f"the columns are {', '.join(names)}, but {_LAYOUT}")
    values = table[:, value] if imaginary is None else table[:, value] + 1j * table[:, imaginary]
    advice = f"{_LAYOUT}, and a complex value is written 1+2j or under the headers re and im"
    indices = whole_indices(table[:, columns], rows.lines, advice)

    base, size = request.option("index_base"), request.option("size")
    how = ["given" if option is not None else "inferred" for option in (base, size)]
    base = int(indices.min() > 0) if base is None else base
    size = max(int(indices.max()) + 1 - base, 1) if size is None else size
    request.notes.append(
        f"{len(values)} entries of order {len(columns)}, index base {base} ({how[0]}), "
        f"size {size} ({how[1]})"
    )
    return assemble(indices, values, rows.lines, base, size, request)


def read_table(rows: Rows, width: int, request: Request) -> Array:
    """The numbers of rows that must all have `width` cells."""
    for cells, line in zip(rows.cells, rows.lines, strict=True):
        if len(cells) != width:
            raise ValueError(
                f"line {line} has {len(cells)} cells, {' '.join(cells)!r:.60}, where {width} are "
                "expected; complete it if it is truncated, or start it with # if it is a comment"
            )
    flat = list(itertools.chain.from_iterable(rows.cells))
    numbers = numerals.parse(flat, lambda k: rows.lines[k // width], request.option("decimal"))
    return numbers.reshape(-1, width)


def _without_header(rows: Rows, width: int, request: Request) -> tuple[Rows, list[str], bool]:
    """Skip a title and a header; return the column names, and whether rows have labels."""

    def is_entry(cells: list[str]) -> bool:
        """Damaged entries count too, so that they are reported and not skipped."""
        numbers = sum(map(numerals.is_number, cells))
        mostly = 2 * numbers > len(cells) or (2 * numbers == width and len(cells) == width)
        if len(cells) == 1:  # perhaps an entry with another delimiter
            pieces = re.split(r"[\s,;|]+", cells[0])
            return numbers == 1 or (len(pieces) > 1 and is_entry(pieces))
        return numbers == len(cells) or (mostly and len(cells) >= width - 1)

    skipped = next((k for k, cells in enumerate(rows.cells) if is_entry(cells)), None)
    if skipped is None:
        raise ValueError(f"there are no entries after {' '.join(rows.cells[0])!r:.60}; {_LAYOUT}")
    if not skipped:
        names = rows.caption if len(rows.caption) == width else []
        return rows, [name.lower() for name in names], False
    first, last = rows.lines[0], rows.lines[skipped - 1]
    request.notes.append(
        f"skipped line {first} as a header"
        if skipped == 1
        else f"skipped lines {first} to {last} as a header"
    )
    names = [name.lower() for name in rows.cells[skipped - 1]]
    labelled = len(names) == width - 1 and (
        last in rows.indented and rows.lines[skipped] not in rows.indented
    )
    if len(names) == width and names[0] in ("id", "row", "no", "no.", "unnamed: 0"):
        names, labelled = names[1:], True
    if len(names) != width - labelled:
        single_words = len(names) >= 3 and all(len(name.split()) == 1 for name in names)
        if single_words and (rows.delimiter or _VALUE_NAME.fullmatch(names[-1])):
            raise ValueError(
                f"line {last} names {len(names)} columns, but the entries have {width}; quote "
                "numbers with a decimal comma, or start the line with # if it is a title"
            )
        names = []
    return rows.after(skipped), names, labelled


def _refuse_lookalikes(rows: Rows, table: Array, names: list[str]) -> None:
    """Two kinds of comma-separated file would otherwise pass as a tensor that they are not."""
    if names or rows.delimiter != ",":
        return
    first, width = rows.cells[0], table.shape[1]
    if first == [str(k) for k in range(width)] and not all(
        cells[-1].lstrip("-").isdigit() for cells in rows.cells
    ):
        raise ValueError(
            f"line {rows.lines[0]}, {','.join(first)}, could be an entry or numbered columns; "
            f"remove it, or write its value as {first[-1]}.0"
        )
    if width >= 4 and all(cells[-1].isdigit() for cells in rows.cells):
        padded = any(len(cells[-1]) > 1 and cells[-1][0] == "0" for cells in rows.cells)
        if padded or (table[:, :-2].real.min() > 0 and table[:, -2].real.min() <= 0):
            raise ValueError(
                f"line {rows.lines[0]}, {','.join(first)}, could end in a number with a decimal "
                "comma; separate the cells by semicolons, or add a header line that names them"
            )


def write(file: BinaryIO, tensor: AntisymmetricTensor, delimiter: str) -> None:
    """One ordering of each non-zero entry, counted from 1, and the last entry to fix the size."""
    if tensor.n < tensor.order:
        raise ValueError(f"{tensor!r} has no entries to list; save it as .npz")
    if delimiter == ",":
        file.write((",".join(f"i{k + 1}" for k in range(tensor.order)) + ",value\n").encode())
    listed = np.union1d(np.flatnonzero(tensor.values), [len(tensor.values) - 1])
    for span in spans(len(listed), 1 << 16):
        indices = (index_sets(tensor.n, tensor.order, listed[span]) + 1).tolist()
        for index, value in zip(indices, tensor.values[listed[span]].tolist(), strict=True):
            file.write(
                (delimiter.join([*map(str, index), repr(value).strip("()")]) + "\n").encode()
            )
