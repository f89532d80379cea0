"""Coordinate lists: one entry per line, as its indices and its value."""

from typing import BinaryIO

import numpy as np

from stiefel_anti._files.header import LAYOUT, named_table, split_header
from stiefel_anti._files.remarks import is_sum
from stiefel_anti._files.request import Request
from stiefel_anti._files.text import Rows
from stiefel_anti._kernels.colex import index_sets
from stiefel_anti._kernels.threads import spans
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.entries import Entries, whole_indices
from stiefel_anti._tensors.tensor import AntisymmetricTensor


def read(rows: Rows, request: Request) -> AntisymmetricTensor:
    rows, names, width = split_header(rows, request)
    if names:
        table = named_table(rows, names, request)
    else:
        table = rows.table(width, request.option("decimal"))
        _refuse_lookalikes(rows, table)
    _refuse_sums(rows, table, request)
    advice = f"{LAYOUT}, and a complex value is written 1+2j or under the headers re and im"
    indices, values = whole_indices(table[:, :-1], rows.place, advice), table[:, -1]

    if not request.is_about_tensor and _are_bit_strings(names, indices):
        raise ValueError(
            "the first columns could be indices, or the alpha and beta strings of determinants; "
            "give index_base= or --index-base for a tensor, and pass the columns of a list to "
            "SparseWaveFunction.from_bitstrings"
        )
    base, size = request.option("index_base"), request.option("size")
    how = ["given" if option is not None else "inferred" for option in (base, size)]
    base = int(indices.min() > 0) if base is None else base
    size = max(int(indices.max()) + 1 - base, 1) if size is None else size
    request.notes.append(
        f"{len(values)} entries of order {indices.shape[1]}, index base {base} ({how[0]}), "
        f"size {size} ({how[1]})"
    )
    return AntisymmetricTensor(*Entries(indices, values, rows.place, base, size).as_list(request))


def _are_bit_strings(names: list[str], indices: Array) -> bool:
    """Two columns of integers that each have equally many bits set."""
    if indices.shape[1] != 2:
        return False
    electrons = {(int(a).bit_count(), int(b).bit_count()) for a, b in indices[:1000]}
    if len(electrons) > 1:
        return False
    unordered = len(indices) > 3 and any(indices[:, 0] >= indices[:, 1])
    return any("alpha" in x for x in names) or (unordered and max(electrons.pop()) > 1)


def _refuse_sums(rows: Rows, table: Array, request: Request) -> None:
    """A spreadsheet may have summed every column, and left no label."""
    last, above = table[-1], table[:-1]
    if len(above) > 1 and all(last[:-1] == above[:, :-1].sum(0)) and is_sum(last[-1], above[:, -1]):
        message = (
            f"line {rows.lines[-1]} is the sum of the lines above it; remove it if it is a row of "
            "totals, and move it up if it is an entry"
        )
        if len(above) > 2:
            raise ValueError(message)
        request.warnings.append(message)  # the sum of only two rows may well be chance


def _refuse_lookalikes(rows: Rows, table: Array) -> None:
    """Two kinds of file without a header would otherwise pass as a tensor that they are not."""
    first, width = rows.cells[0], table.shape[1]
    if first == tuple(map(str, range(width))) and not all(
        cells[-1].lstrip("-").isdigit() for cells in rows.cells
    ):
        raise ValueError(
            f"line {rows.lines[0]}, {' '.join(first)}, could be an entry or numbered columns; "
            f"remove it, or write its value as {first[-1]}.0"
        )
    if rows.delimiter == "," and width >= 4 and all(cells[-1].isdigit() for cells in rows.cells):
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
