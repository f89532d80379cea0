"""FCIDUMP: a Fortran namelist, and then on each line an integral and its four indices from 1.

Two-body integrals (ij|kl) are in chemists' order. `i j 0 0` is the one-body part, `i 0 0 0` an
orbital energy, which is no part of the Hamiltonian, and `0 0 0 0` the constant.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from stiefel_anti._files import numerals, text
from stiefel_anti._files.request import Request
from stiefel_anti._support.memory import require_memory
from stiefel_anti._support.typing import Array

START = re.compile(r"^[ \t]*[&$][ \t]*FCI\b", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"[&$][ \t]*END\b|/|^[ \t]*[&$][ \t]*$", re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"[#!].*")
_ROW = np.dtype([("value", float), ("indices", np.int32, (4,))])
_CHARACTERS_AT_A_TIME = 1 << 22
# Two listings of one integral may differ in the last of six printed digits.
_ROUNDING = 2e-6

_RESTRICTED = "write it with real, restricted orbitals, as from RHF or ROHF"
_FOURFOLD = "integrals with only fourfold symmetry, as of complex orbitals"
# What the file holds if one of these is set to anything but zero or false.
_OTHER_LAYOUTS = {
    "IUHF": "unrestricted integrals",
    "UHF": "unrestricted integrals",
    "TREL": "relativistic integrals",
    "COMPLEX": "complex integrals",
    "ST": "similarity-transformed integrals, which are not Hermitian",
    "SYMLZ": _FOURFOLD,
    "KSYM": _FOURFOLD,
}
_READ = ("NORB", "NELEC", "MS2", "IGENERAL", "ITGENERAL")
_WITHOUT_EFFECT = (
    "ORBSYM",
    "ISYM",
    "PNTGRP",
    "SYML",
    "KMOD",
    "OCC",
    "CLOSED",
    "NPROP",
    "PROPBITLEN",
)


class DumpContent(NamedTuple):
    """`two_body` is packed eightfold, as by PySCF."""

    one_body: Array
    two_body: Array
    constant: float
    electrons: tuple[int, int]


def read(path: Path, request: Request) -> DumpContent:
    with text.opened(path) as file:
        keys, lines = _header(file)
        for key, layout in _OTHER_LAYOUTS.items():
            if _is_set(keys, key):
                raise ValueError(
                    f"{key} marks {layout}, and such a file is not read; {_RESTRICTED}"
                )
        norb = _integer(keys, "NORB")
        found = _Collector(norb)
        for rows, line_of in _chunks(file, lines, request.option("decimal")):
            found.add(rows, line_of)
    if found.constant is None:
        raise ValueError(
            "the constant, which ends an FCIDUMP file, is missing; write the file again if it is "
            "cut off, or add the line 0.0 0 0 0 0 if it is whole"
        )
    if np.isnan(found.one_body).all() and not found.ends_with_constant:
        raise ValueError("the file ends before its one-body integrals; write it again")
    found.require_eightfold(lists_all=_is_set(keys, "IGENERAL"))
    electrons = _electrons(keys, norb, request)
    request.notes.append(f"FCIDUMP with {norb} orbitals and {electrons} electrons")
    if len(set(re.findall(r"\d+", keys.get("ORBSYM", "")))) > 1:
        request.notes.append("ORBSYM and ISYM are not used, so states may have any symmetry")
    if unknown := [key for key in keys if key not in (*_READ, *_WITHOUT_EFFECT, *_OTHER_LAYOUTS)]:
        request.warnings.append(f"did not use {', '.join(unknown)}, which may change the meaning")
    one_body, two_body = (np.nan_to_num(x, copy=False) for x in (found.one_body, found.two_body))
    orbitals = np.arange(norb)
    return DumpContent(
        one_body[_pair(orbitals[:, None], orbitals)], two_body, found.constant, electrons
    )


def _header(file: TextIO) -> tuple[dict[str, str], int]:
    """The text after each key of the namelist, and the number of lines up to its end."""
    namelist = ""
    for number, line in enumerate(iter(file.readline, ""), start=1):
        if namelist or START.match(line):
            namelist += _COMMENT.sub("", line)
        if end := _END.search(namelist):
            _, *parts = re.split(r"([A-Z]\w*)\s*=", namelist[: end.start()].upper())
            return dict(zip(parts[::2], parts[1::2], strict=True)), number
        if len(namelist) > text.HEAD:
            break
    raise ValueError("the FCIDUMP header does not end with &END or /; write the file again")


def _is_set(keys: dict[str, str], key: str) -> bool:
    return bool(re.search(r"\bT|[1-9](?!\d*\*)", keys.get(key, "")))  # 8*0 is eight zeros


def _integer(keys: dict[str, str], key: str) -> int:
    if match := re.fullmatch(r"\s*([-+]?\d{1,9})[\s,]*", keys.get(key, "")):
        return int(match[1])
    raise ValueError(f"the FCIDUMP header must give {key} as a whole number, as in {key}=2")


def _electrons(keys: dict[str, str], norb: int, request: Request) -> tuple[int, int]:
    count = _integer(keys, "NELEC")
    excess = _integer(keys, "MS2") if "MS2" in keys else count % 2
    if excess == 0 and count % 2:  # PySCF writes this unless it is told the spin
        request.warnings.append(f"MS2=0 is impossible with {count} electrons; took MS2=1")
        excess = 1
    alpha, beta = (count + excess) // 2, (count - excess) // 2
    if alpha + beta != count or not (0 <= alpha <= norb and 0 <= beta <= norb):
        raise ValueError(f"no state in {norb} orbitals has NELEC={count} and MS2={excess}")
    return alpha, beta


def _chunks(
    file: TextIO, done: int, decimal: str | None
) -> Iterator[tuple[Array, Callable[[int], int]]]:
    """Rows of integrals, and a function from a row to its line."""
    while content := file.read(_CHARACTERS_AT_A_TIME) + file.readline():
        lines = content.replace("D", "E").replace("d", "e").split("\n")

        def line_of(row: int, content: str = content, done: int = done) -> int:
            return next(itertools.islice(_cells(content, done), row, None))[0]

        if re.search(r"^[ \t]*[^\s#!]", content, re.MULTILINE):  # more than comments
            try:
                rows = np.loadtxt(lines, _ROW, ndmin=1)
            except (ValueError, OverflowError):
                rows = None
            if rows is None or decimal == "," or not np.isfinite(rows["value"]).all():
                rows = _parsed_slowly(content, done, decimal)
            yield rows, line_of
        done += len(lines) - 1


def _cells(content: str, done: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.plain(content).split("\n"), start=done + 1):
        line = _COMMENT.sub("", line)
        if line.count(",") > 1:  # Fortran allows them between numbers; one alone is a decimal mark
            line = line.replace(",", " ")
        if cells := line.split():
            yield number, cells


def _parsed_slowly(content: str, done: int, decimal: str | None) -> Array:
    """What NumPy refuses: other ways to write a number, and faults, which get their line."""
    lines, table = zip(*_cells(content, done), strict=True)
    for line, cells in zip(lines, table, strict=True):
        numeric = all(map(numerals.is_number, cells))
        if numeric and (cells[0].endswith("j") or (len(cells) == 6 and "." in cells[1])):
            raise ValueError(
                f"line {line} has a complex integral, which is not read; {_RESTRICTED}"
            )
        if len(cells) != 5 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells[1:]):
            raise ValueError(
                f"line {line}, {' '.join(cells)!r:.60}, is not an integral and four indices; write "
                "the file again if it is cut off"
            )
    values = numerals.parse([cells[0] for cells in table], lines.__getitem__, decimal)
    rows = np.empty(len(table), _ROW)
    rows["value"], rows["indices"] = values, [cells[1:] for cells in table]
    return rows


class _Collector:
    """The packed integrals so far, with NaN for those that no line has given."""

    def __init__(self, norb: int) -> None:
        if norb < 1:
            raise ValueError(f"NORB is {norb}, and must be at least 1")
        pairs = norb * (norb + 1) // 2
        size = pairs * (pairs + 1) // 2
        require_memory(size, 10, f"the integrals of {norb} orbitals")
        self.one_body, self.two_body = np.full(pairs, np.nan), np.full(size, np.nan)
        self.constant: float | None = None
        self.ends_with_constant = False
        self._norb = norb
        # Whether (ij|kl), and whether (ij|lk), was listed with i > j and k > l, or as its equal.
        self._listed = np.zeros((2, size), dtype=bool)

    def add(self, rows: Array, line_of: Callable[[int], int]) -> None:
        values, indices = rows["value"], rows["indices"]
        self._require_valid(indices, line_of)
        p, q, r, s = indices.T.astype(np.int64, order="C") - 1
        one_body, two_body = np.flatnonzero((q >= 0) & (r < 0)), np.flatnonzero(r >= 0)
        _store(self.one_body, _pair(p[one_body], q[one_body]), values, one_body, line_of)
        for row in np.flatnonzero(p < 0).tolist():
            if self.constant is not None:
                raise ValueError(
                    f"line {line_of(row)} is a second constant; if such lines part the blocks of "
                    f"unrestricted integrals, {_RESTRICTED}"
                )
            self.constant = float(values[row])
        self.ends_with_constant = bool(p[-1] < 0)
        p, q, r, s = (index[two_body] for index in (p, q, r, s))
        places = _pair(_pair(p, q), _pair(r, s))
        _store(self.two_body, places, values, two_body, line_of)
        orientation = (p - q) * (r - s)
        self._listed[0, places[orientation > 0]] = True
        self._listed[1, places[orientation < 0]] = True

    def require_eightfold(self, lists_all: bool) -> None:
        """A file that tells (ij|kl) from (ij|lk) means zero by the one that it leaves out."""
        straight, crossed = self._listed
        tells_apart = lists_all or (straight & crossed).any()
        if tells_apart and (np.abs(self.two_body[straight ^ crossed]) > _ROUNDING).any():
            raise ValueError(
                "the file tells (ij|kl) from (ij|lk) and lists some without the other, so it "
                f"holds {_FOURFOLD}, which are not read; {_RESTRICTED}"
            )

    def _require_valid(self, indices: Array, line_of: Callable[[int], int]) -> None:
        if (highest := indices.max()) > self._norb:
            remedy = "correct one of them"
            if highest <= 2 * self._norb:
                remedy = f"if the integrals are unrestricted, which is not read, {_RESTRICTED}"
            raise ValueError(
                f"line {line_of(int(indices.argmax()) // 4)} has the index {highest}, but NORB is "
                f"{self._norb}; {remedy}"
            )
        p, q, r, s = indices.T > 0
        wrong = (q & ~p) | (r & ~q) | (r != s)
        if wrong.any() or indices.min() < 0:
            row = int((wrong | (indices < 0).any(axis=1)).argmax())
            raise ValueError(
                f"line {line_of(row)} has the indices {indices[row].tolist()}, which name no "
                "integral; orbitals count from 1"
            )


def _pair(first: Array, second: Array) -> Array:
    """The place in a packed triangle."""
    high = np.maximum(first, second)
    return np.asarray(high * (high + 1) // 2 + np.minimum(first, second))


def _store(
    packed: Array, places: Array, values: Array, rows: Array, line_of: Callable[[int], int]
) -> None:
    """Put the values of these rows in their places, where others that are there must agree."""
    values, earlier = values[rows], packed[places]
    packed[places] = values
    for other in (earlier, packed[places]):
        if (differs := np.abs(other - values) > _ROUNDING * (1 + np.abs(values))).any():
            k = int(differs.argmax())
            raise ValueError(
                f"line {line_of(rows[k])} gives {values[k]:.10g}, and another line {other[k]:.10g} "
                "for an integral that must be equal to it; unrestricted integrals and those with "
                f"only fourfold symmetry are not read, so {_RESTRICTED}"
            )
