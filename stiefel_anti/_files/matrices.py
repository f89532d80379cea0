"""Matrices as text: written out in full, or in the Matrix Market format."""

import re
from collections.abc import Callable

import numpy as np

from stiefel_anti._files.numerals import is_number
from stiefel_anti._files.request import Request
from stiefel_anti._files.text import Rows, read_rows
from stiefel_anti._files.toolbox import counts, require_count
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.entries import whole_indices
from stiefel_anti._tensors.tensor import AntisymmetricTensor

BANNER = re.compile(r"(?i).{0,20}?%MatrixMarket[^\S\n]+((?:[a-z-]+[^\S\n]*){0,4})")
_VALUE_CELLS = {"pattern": 0, "integer": 1, "real": 1, "double": 1, "complex": 2}
# What an entry's mirror image gets, for each kind of symmetry.
_MIRRORS: dict[str, Callable[[Array], Array]] = {
    "general": np.zeros_like,
    "skew-symmetric": np.negative,
    "symmetric": np.positive,
    "hermitian": np.conjugate,
}


def full_matrix(rows: Rows, request: Request) -> Array | None:
    """The square table that ends the file, unless it is better read as a coordinate list.

    In a skew matrix that is also a list, all rows but the last have a repeated index. So the
    matrix is zero, and nothing else can be read in both ways.
    """
    width = len(rows.cells[-1])
    for n in (width, width - 1):  # the second time with row labels
        above = len(rows.cells) - n
        if n < 2 or not 0 <= above <= 20 or any(len(row) != width for row in rows.cells[above:]):
            continue
        numeric = [row for row in rows.cells[:above] if is_number(row[0]) and is_number(row[-1])]
        counted = [[tuple(map(str, range(start, start + n)))] for start in (0, 1)]
        labelled = above > 0 and len(rows.cells[above - 1]) == n
        body = rows._replace(cells=[row[-n:] for row in rows.cells]).after(above)
        if (numeric and numeric not in counted) or (n < width and not labelled):
            continue
        try:
            table = body.table(n, request.option("decimal"))
        except ValueError:  # a damaged matrix shows by its diagonal, a list with a title does not
            if any(row[k].strip("+-0.,eE") for k, row in enumerate(body.cells)):
                continue
            raise
        with np.errstate(over="ignore"):
            skew = np.abs(table + table.T).max() <= 1e-3 * np.abs(table).max()
        indices = table[:, :-1]
        no_entries = ((indices != np.round(indices.real)) | (indices.real < 0)).any(axis=1)
        plain = n == width and not above and (n == 2 or 2 * no_entries.sum() > n)
        if plain or (skew and (table.any() or not numeric)):
            request.notes.append(f"read lines {body.lines[0]} to {body.lines[-1]} as a full matrix")
            return table
    return None


def read_matrix_market(text: str, request: Request) -> AntisymmetricTensor:
    """Not by SciPy, which would read 1,5 or 1.0D-3 as 1."""
    banner = match[1].lower().split() if (match := BANNER.match(text)) else []
    layouts = (["matrix", "coordinate"], ["matrix", "array"])
    kinds = [[*x, field, y] for x in layouts for field in _VALUE_CELLS for y in _MIRRORS]
    if banner not in kinds or banner[1:3] == ["array", "pattern"]:
        raise ValueError(f"{' '.join(banner)!r:.80} is no kind of Matrix Market matrix")
    _, layout, field, symmetry = banner
    listed = layout == "coordinate"
    rows = read_rows(text).trimmed()
    n, columns, *count = counts(rows, 0, 2 + listed, "the sizes")
    if n != columns or not n:
        raise ValueError(f"the Matrix Market matrix has shape {(n, columns)}, which is not square")
    require_memory(n * n, 8, f"the matrix of shape {(n, n)}")
    triangle = n * (n - 1 if symmetry == "skew-symmetric" else n + 1) // 2
    in_full = n * n if symmetry == "general" else triangle
    rows = rows.after(1)
    require_count(len(rows.cells), count[0] if listed else in_full)
    table = rows.table(2 * listed + _VALUE_CELLS[field], request.option("decimal"))
    if np.iscomplexobj(table):
        raise ValueError("Matrix Market takes a complex number as two real ones; write it so")
    numbers = table[:, 2 * listed :]
    values = numbers @ [1, 1j] if field == "complex" else numbers.prod(axis=1)  # a pattern has 1
    if listed:
        places = whole_indices(table[:, :2], rows.place, "correct it")
        _check_places(rows, places, n, symmetry, request)
        row, column = places.astype(int).T - 1
    elif symmetry == "general":
        column, row = np.divmod(np.arange(n * n), n)
    else:
        column, row = np.triu_indices(n, 1 if symmetry == "skew-symmetric" else 0)
    matrix = np.zeros((n, n), dtype=values.dtype)
    np.add.at(matrix, (row, column), values)
    mirrored = _MIRRORS[symmetry](matrix.T)
    return request.tensor(matrix + np.triu(mirrored, 1) + np.tril(mirrored, -1))


def _check_places(rows: Rows, places: Array, n: int, symmetry: str, request: Request) -> None:
    if (outside := ((places < 1) | (places > n)).any(axis=1)).any():
        raise ValueError(f"{rows.place(int(outside.argmax()))}: the indices must run from 1 to {n}")
    distinct = len(np.unique(places, axis=0))
    if symmetry != "general" and len(np.unique(np.sort(places), axis=0)) < distinct:
        raise ValueError(
            f"a {symmetry} Matrix Market file lists one triangle, and this has entries with their "
            "mirror images; call it general in its first line if it lists both"
        )
    if distinct < len(places):
        request.notes.append(f"added up {len(places) - distinct} repeated entries")
