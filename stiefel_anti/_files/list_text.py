"""Determinants as text: tables with a coefficient and one letter for each orbital on each line."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from stiefel_anti._files import numerals, text
from stiefel_anti._files.list_columns import WHOLE_WEIGHT, Columns, column_names, states_in
from stiefel_anti._files.list_lines import (
    ALPHABETS,
    PROGRAM_HEADING,
    STATE_HEADING,
    Layout,
    Splitter,
)
from stiefel_anti._files.list_source import Block, ListSource, from_letters
from stiefel_anti._files.request import Request
from stiefel_anti._support.typing import Array

# Lines that are split take many times the room of their bits, so few are held at a time.
_CHUNK = 1 << 11


@dataclasses.dataclass
class _Table:
    """The lines `first` to `last`, and the text since the table before."""

    layout: Layout
    header: list[str]
    first: int
    last: int
    # The lines at which it goes on after blank lines or comments.
    resumptions: list[int] = dataclasses.field(default_factory=list)

    @property
    def label(self) -> int | None:
        labels = STATE_HEADING.findall("".join(self.header))
        return int(labels[-1]) if labels else None


class Occupations(ListSource):
    """Opening passes through the file to find its tables, and then checks the chosen one."""

    kind = "text"

    @np.errstate(over="ignore", invalid="ignore")  # huge numbers are squared too
    def _open(self, request: Request) -> tuple[int, int] | None:
        top = text.read(self.path, text.HEAD)
        self._splitter, self._decimal = Splitter(top), request.option("decimal")
        tables = self._tables(request)
        heading = PROGRAM_HEADING.search("".join(tables[0].header))
        counts = self._counts(tables[0])
        program = heading.lastgroup if heading else "SHARC" if len(counts) == 3 else None
        states = list(self._states(tables, program, request))
        labels = [table.label for table, _ in states]
        labelled = len(states) > 1 and None not in labels and len(set(labels)) == len(labels)
        numbered = {x.label if labelled else k: (x, y) for k, (x, y) in enumerate(states)}
        self._table, self._columns = numbered[request.choose_state(numbered)]
        self.norb = self._table.layout.norb
        request.notes.append(f"read the lines {self._table.first} to {self._table.last}")
        self._check_letters()
        if program == "OpenMolcas":
            self._require_determinants(request)
        if self._alphabet == "dabe" or program in ("Molpro", "ORCA"):
            self.signs = "interleaved"
        self.signs_known = heading is not None
        return self._announced(counts)

    def _tables(self, request: Request) -> list[_Table]:
        tables = self._between_text()
        for table in tables[1:]:
            headed = table.label is not None or PROGRAM_HEADING.search("".join(table.header))
            if not headed and not request.is_given("state"):
                raise ValueError(
                    f"{table.header[0].strip()!r:.60}, before line {table.first}, could start "
                    "another state or be a remark; choose a state with state= or --state, or "
                    "remove that text if the list goes on"
                )
        return [part for table in tables for part in self._whole_states(table, request)]

    def _between_text(self) -> list[_Table]:
        """The runs of determinants that text, or a state's heading in a comment, sets apart."""
        layouts = filter(None, (self._splitter.layout(line) for _, line in self._lines()))
        if not (common := Counter(itertools.islice(layouts, 200)).most_common(1)):
            raise ValueError(
                "no line is a coefficient with a decimal point and one letter for each "
                f"orbital, from {', '.join(ALPHABETS)}"
            )
        layout, within = common[0][0], False
        tables: list[_Table] = []
        header: list[str] = []
        for number, line in self._lines():
            cells = self._splitter.cells(line)
            own = None if within else self._splitter.layout(line)
            if own and (own.before, own.norb) == (layout.before, layout.norb):
                layout = own  # Molpro's last table may have fewer states
            if cells and (layout.fits(cells) or layout.is_damaged_row(cells, within)):
                if not within:
                    tables.append(_Table(layout, header, number, number))
                elif number > tables[-1].last + 1:
                    tables[-1].resumptions.append(number)
                tables[-1].last, header, within = number, [], True
            elif line.strip():
                header.append(line)
                within = within and not cells and not STATE_HEADING.search(line)
        return tables

    def _whole_states(self, table: _Table, request: Request) -> list[_Table]:
        """Its parts between gaps if each has most of the weight of a state, and else itself."""
        starts = [table.first, *table.resumptions, table.last + 1]
        parts: list[_Table] = []
        for first, following in itertools.pairwise(starts if table.resumptions else []):
            part = _Table(table.layout, [] if parts else table.header, first, following - 1)
            weights = sum(np.sum(np.abs(values) ** 2, axis=0) for *_, values in self._chunks(part))
            if not np.any((weights > 0.55) & (weights < WHOLE_WEIGHT)):
                return [table]
            parts.append(part)
        if parts and not request.is_given("state"):
            raise ValueError(
                f"line {parts[1].first} could start another state, as each part has about the "
                "weight of one; choose one with state= or --state, or close the gap to add them up"
            )
        return parts or [table]

    def _states(
        self, tables: list[_Table], program: str | None, request: Request
    ) -> Iterator[tuple[_Table, Columns]]:
        names: list[str] = []
        for table in tables:
            lines = [re.sub(r"[#%!]|[ _]part", " ", line) for line in table.header]
            header = [self._splitter.cells(x) for x in lines if not STATE_HEADING.search(x)]
            if program in (None, "OpenMolcas"):  # the headers of the others name no columns
                fitting = names if len(names) == len(table.layout.values) else []
                names = column_names(header, table.layout) or fitting
            states = states_in(next(self._chunks(table))[2], names, program, request)
            if len(states) > 1 and program != "Molpro" and (len(tables) > 1 or table.layout.before):
                raise ValueError(
                    f"line {table.first} has several columns of unknown meaning; keep only the "
                    "coefficients, or name all columns in a line above, their parts as re and im"
                )
            yield from ((table, columns) for columns in states)

    def _check_letters(self) -> None:
        """Count the rows, and find the one alphabet that spells them all."""
        self.count, alphabets, lowest_spin, any_down = 0, list(ALPHABETS), 0, False
        for lines, strings, values in self._chunks(self._table):
            self.count, self.dtype = self.count + len(lines), np.result_type(self.dtype, values)
            for number, string in zip(lines, strings, strict=True):
                if not (fitting := [x for x in alphabets if not string.strip(x)]):
                    raise ValueError(
                        f"line {number}: {string!r:.60} must be made of the letters "
                        f"{' or '.join(alphabets)}"
                    )
                alphabets = fitting
            if alphabets[0] in ("2ud0", "2+-0"):
                up, down = (_codes(strings) == ord(letter) for letter in alphabets[0][1:3])
                any_down |= bool(down.any())
                lowest_spin = min(lowest_spin, np.cumsum(up.astype(int) - down, axis=1).min())
        self._alphabet, self.may_be_couplings = alphabets[0], any_down and lowest_spin == 0
        if len(self._columns) == 2:
            self.dtype = np.dtype(complex)

    def _require_determinants(self, request: Request) -> None:
        """OpenMolcas lists spin couplings. Those with no d are determinants with blocked signs."""
        if self.may_be_couplings:
            raise ValueError(
                "in this table of OpenMolcas u and d are spin couplings (CSFs), and not electrons; "
                "have it write determinants, with its keyword PRSD, and read those"
            )
        if self._alphabet == "2ud0" and request.option("signs") == "interleaved":
            request.warnings.append("this table of OpenMolcas has blocked signs; leave out signs")

    def _counts(self, table: _Table) -> list[int]:
        """MACIS starts with rows, orbitals, alpha, beta; SHARC with states, orbitals, rows."""
        cells = next(filter(None, map(self._splitter.cells, reversed(table.header))), [])
        is_counts = len(cells) in (3, 4) and all(map(str.isdecimal, cells))
        return list(map(int, cells)) if is_counts else []

    def _announced(self, counts: list[int]) -> tuple[int, int] | None:
        if not counts:
            return None
        count, norb = counts[0 if len(counts) == 4 else 2], counts[1]
        if (count, norb) != (self.count, self.norb):
            fault = "is cut off" if self.count < count else "does not fit its header"
            raise ValueError(
                f"the file {fault}: it announces {count} determinants in {norb} orbitals, "
                f"and has {self.count} in {self.norb}"
            )
        return (counts[2], counts[3]) if len(counts) == 4 else None

    def _read(self) -> Iterator[Block]:
        for _, strings, values in self._chunks(self._table):
            real, *imaginary = values[:, self._columns].T
            coefficients = real + 1j * imaginary[0] if imaginary else real
            yield *from_letters(_codes(strings), self._alphabet), coefficients

    def _place(self, row: int) -> str:
        return f"line {next(itertools.islice(self._rows(self._table), row, None))[0]}"

    def _chunks(self, table: _Table) -> Iterator[tuple[list[int], list[str], Array]]:
        """The numbers of some lines, their letters, and their values in columns."""
        layout, rows = table.layout, self._rows(table)
        while chunk := list(itertools.islice(rows, _CHUNK)):
            lines, strings = [k for k, _ in chunk], [layout.letters(cells) for _, cells in chunk]
            for (line, cells), string in zip(chunk, strings, strict=True):
                if len(string) != layout.norb:
                    raise ValueError(
                        f"line {line}, {' '.join(cells)!r:.60}, is not a determinant in "
                        f"{layout.norb} orbitals with the columns of the others; complete it if it "
                        "is cut off, or remove it if it is none"
                    )
            columns = ([cells[k] for _, cells in chunk] for k in layout.values)
            values = [numerals.parse(x, lines.__getitem__, self._decimal) for x in columns]
            yield lines, strings, np.column_stack(values)

    def _rows(self, table: _Table) -> Iterator[tuple[int, list[str]]]:
        for number, line in itertools.islice(self._lines(), table.first - 1, table.last):
            if cells := self._splitter.cells(line):
                yield number, cells

    def _lines(self) -> Iterator[tuple[int, str]]:
        with text.opened(self.path) as file:
            yield from enumerate(file, start=1)


def _codes(strings: list[str]) -> Array:
    return np.frombuffer("".join(strings).encode(), np.uint8).reshape(len(strings), -1)
