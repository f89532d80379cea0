"""Tidy rows that print well and go straight into pandas."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from stiefel_anti._core.history import History
from stiefel_anti._support.atomic import FilePath, replacing

# A spreadsheet would run a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FORMATS = {"time": ".3g", "gradient_norm": ".1e", "energy": ".12g", "error_estimate": ".1e"}


class Row(dict[str, Any]):
    """A row of a comparison, which also carries the history of its run."""

    history: History | None = None


class Table(list[dict[str, Any]]):
    """A list of rows, each a dict from column name to a number, a string or None.

    `print(table)` shows the main columns, which are `shown` if that is given, and
    `pandas.DataFrame(table)` has them all.

    Examples
    --------
    >>> table = sa.Table([{"solver": "jacobi", "rank": 3}, {"solver": "newton", "rank": 5}])
    >>> print(table.where(rank=5))
    solver  rank
    ------  ----
    newton     5
    """

    def __init__(self, rows: Iterable[dict[str, Any]] = (), shown: list[str] | None = None) -> None:
        super().__init__(rows)
        self._shown = shown

    @property
    def columns(self) -> list[str]:
        """The names of all columns, in order."""
        return list(dict.fromkeys(name for row in self for name in row))

    def where(self, **values: Any) -> "Table":
        """The rows that have these values, as in `table.where(solver="jacobi", rank=6)`."""
        unknown = set(values) - set(self.columns)
        if self and unknown:
            raise ValueError(f"no column {min(unknown)!r}; there are {', '.join(self.columns)}")
        rows = (row for row in self if all(row.get(key) == values[key] for key in values))
        return Table(rows, self._shown)

    def to_csv(self, path: FilePath) -> None:
        """Write all columns in UTF-8. Text that looks like a formula gets a leading apostrophe."""
        columns, text = self.columns, io.StringIO()
        lines: list[list[Any]] = [columns, *([row.get(name) for name in columns] for row in self)]
        csv.writer(text).writerows([_inert(cell) for cell in line] for line in lines)
        with replacing(path) as file:
            file.write(text.getvalue().encode("utf-8", "backslashreplace"))

    def __str__(self) -> str:
        if not self:
            return "(no rows)"
        columns = []
        for name in self.columns if self._shown is None else self._shown:
            values = [row.get(name) for row in self]
            if all(value is None for value in values):
                continue
            cells = [name.replace("_", " "), *(_cell(name, value) for value in values)]
            width = max(map(len, cells))
            align = str.ljust if any(isinstance(value, str) for value in values) else str.rjust
            columns.append([align(cell, width) for cell in (cells[0], "-" * width, *cells[1:])])
        return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))

    __repr__ = __str__


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _cell(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        is_result = name == "cost" or "error" in name or "bound" in name
        return format(value, _FORMATS.get(name, "#.9g" if is_result else ".6g"))
    return "" if value is None else " ".join(str(value).split())
