"""The text files of the Tensor Toolbox and pyttb: a keyword, the order, the sizes, the entries."""

import math

from stiefel_anti._files.numerals import is_number
from stiefel_anti._files.request import Request
from stiefel_anti._files.text import Rows
from stiefel_anti._support.memory import require_memory
from stiefel_anti._tensors.entries import Entries, whole_indices
from stiefel_anti._tensors.tensor import AntisymmetricTensor

_KEYWORDS = ("tensor", "sptensor", "ktensor", "matrix")


def keyword_row(rows: Rows) -> int | None:
    """Where the keyword stands, possibly below a title; a title "tensor" has no order after it."""
    for index, cells in enumerate(rows.cells[:20]):
        following = rows.cells[index + 1 : index + 2]
        if len(cells) == 1 and cells[0].lower() in _KEYWORDS:
            if not following or (len(following[0]) == 1 and is_number(following[0][0])):
                return index
        elif all(map(is_number, cells)):
            break
    return None


def read(rows: Rows, request: Request) -> AntisymmetricTensor:
    """From rows that start with the keyword."""
    keyword = rows.cells[0][0].lower()
    if keyword == "ktensor":
        raise ValueError(f"the file holds a {keyword}; export it as a tensor or an sptensor")
    (order,) = counts(rows, 1, 1, "the order")
    shape = counts(rows, 2, order, f"the {order} sizes")
    if order < 2 or len(set(shape)) > 1:
        raise ValueError(f"the tensor has shape {shape}, which is not cubical; export one that is")
    if keyword != "sptensor":
        require_memory(math.prod(shape), 8, f"the tensor of shape {shape}")
        values = rows.after(3).numbers(request.option("decimal"))
        require_count(len(values), math.prod(shape))
        return request.tensor(values.reshape(shape, order="F" if keyword == "tensor" else "C"))

    (count,), body = counts(rows, 3, 1, "the number of entries"), rows.after(4)
    require_count(len(body.cells), count)
    table = body.table(order + 1, request.option("decimal"))
    indices = whole_indices(table[:, :-1], body.place, "correct the line")
    base = request.option("index_base")
    entries = Entries(indices, table[:, -1], body.place, 1 if base is None else base, shape[0])
    return AntisymmetricTensor(*entries.as_sptensor(request))


def counts(rows: Rows, index: int, length: int, what: str) -> tuple[int, ...]:
    """The `length` whole numbers in one row of a header."""
    if index >= len(rows.cells):
        raise ValueError(f"the file is truncated before {what}; write it again")
    cells, line = rows.cells[index], rows.lines[index]
    if len(cells) != length:
        raise ValueError(f"line {line} must give {what}, but is {' '.join(cells)!r:.60}")
    header = Rows([cells], [line])
    numbers = whole_indices(header.table(length, None), header.place, f"it must give {what}")
    return tuple(map(int, numbers[0]))


def require_count(found: int, expected: int) -> None:
    if found != expected:
        fault = "is truncated" if found < expected else "is too long"
        raise ValueError(
            f"the file {fault}: its header announces {expected} entries, and {found} follow; "
            "write it again"
        )
