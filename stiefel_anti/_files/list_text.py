"""Determinants as text: tables with a coefficient and one letter for each orbital on each line."""

import dataclasses
import itertools
import re
from collections.abc import Iterator

import numpy as np

from stiefel_anti._files import numerals, text
from stiefel_anti._files.list_columns import Columns, column_names, states_in
from stiefel_anti._files.list_lines import ALPHABETS, PROGRAM, STATE, Layout, Splitter
from stiefel_anti._files.list_source import WHOLE_WEIGHT, Block, ListSource
from stiefel_anti._files.request import Request
from stiefel_anti._kernels.strings import packed
from stiefel_anti._support.typing import Array
from stiefel_anti.fermions._states.signs import could_be_couplings

# Lines that are split take many times the room of their bits, so few are held at a time.
_CHUNK = 1 << 11
# The number, the text and the cells of a line.
_Line = tuple[int, str, list[str]]


@dataclasses.dataclass
class _Table:
    """The lines `first` to `last`, and the text since the table before."""

    layout: Layout
    header: str
    first: int
    last: int
    # The lines at which it goes on after blank lines or comments.
    resumptions: list[int] = dataclasses.field(default_factory=list)
    # Where a table without a heading follows, which may or may not belong to this one.
    sequel: int | None = None

    @property
    def label(self) -> int | None:
        return _label(self.header)


class Occupations(ListSource):
    """Opening passes through the file to find its tables, and then checks the chosen one."""

    kind = "text"

    @np.errstate(over="ignore", invalid="ignore")  # huge numbers are squared too
    def _open(self, request: Request) -> tuple[int, int] | None:
        self._splitter = Splitter(text.read(self.path, text.HEAD))
        self._decimal = request.option("decimal")
        tables = [part for table in self._between_text() for part in self._whole_states(table)]
        is_labelled = any(table.label is not None for table in tables[1:])
        if is_labelled or not request.is_given("state"):  # else each table is a state
            tables = _with_headings(tables)
        heading, counts = PROGRAM.search(tables[0].header), self._counts(tables[0])
        program = heading.lastgroup if heading else "SHARC" if len(counts) == 3 else None
        self._table, self._columns = _chosen(list(self._states(tables, program, request)), request)
        if self._table.sequel:
            remedy = "give it a heading" if is_labelled else "choose one with state= or --state"
            raise ValueError(
                f"line {self._table.sequel} could start another state, or go on with the one "
                f"before; {remedy}, or else remove the text or the gap above it"
            )
        self.norb = self._table.layout.norb
        request.notes.append(f"read the lines {self._table.first} to {self._table.last}")
        self._check_letters()
        if self._table.layout.values[0] == 1:  # a rank that repeats may be the number of a state
            ranks = [cells[0] for _, cells in itertools.islice(self._rows(self._table), _CHUNK)]
            self.has_repeated_ranks = len(set(ranks)) < len(ranks)
        if program == "OpenMolcas":
            self._require_determinants(request)
        if self._alphabet == "dabe" or program in ("Molpro", "ORCA"):
            self.signs = "interleaved"
        self.signs_known = heading is not None
        return self._announced(counts)

    def _between_text(self) -> list[_Table]:
        """The runs of determinants that text, or a state's heading in a comment, sets apart."""
        if not (layout := self._splitter.usual_layout(line for _, line, _ in self._lines())):
            raise ValueError(
                "no line is a coefficient with a decimal point and one letter for each "
                f"orbital, from {', '.join(ALPHABETS)}"
            )
        within = False
        tables: list[_Table] = []
        header: list[str] = []
        for number, line, cells in self._lines():
            own = None if within else self._splitter.layout(line)
            if own and (own.before, own.norb) == (layout.before, layout.norb):
                layout = own  # Molpro's last table may have fewer states
            if cells and (layout.fits(cells) or layout.is_damaged_row(cells, within)):
                if not within:
                    tables.append(_Table(layout, "".join(header), number, number))
                elif number > tables[-1].last + 1:
                    tables[-1].resumptions.append(number)
                tables[-1].last, header, within = number, [], True
            elif line.strip():
                header.append(line)
                within = within and not cells and _label(line) in (None, tables[-1].label or 0)
        return tables

    def _whole_states(self, table: _Table) -> list[_Table]:
        """Its parts between gaps if each has most of the weight of a state, and else itself."""
        starts = [table.first, *table.resumptions, table.last + 1]
        parts: list[_Table] = []
        for first, following in itertools.pairwise(starts if table.resumptions else []):
            part = _Table(table.layout, "" if parts else table.header, first, following - 1)
            weights = sum(np.sum(np.abs(values) ** 2, axis=0) for *_, values in self._chunks(part))
            if not np.any((weights > 0.55) & (weights < WHOLE_WEIGHT)):
                return [table]
            parts.append(part)
        return parts or [table]

    def _states(
        self, tables: list[_Table], program: str | None, request: Request
    ) -> Iterator[tuple[_Table, Columns]]:
        names: list[str] = []
        for table in tables:
            worded = re.sub(r"\|(c|coef\w*|amp\w*)\|", r"abs(\1)", table.header)
            lines = re.sub(r"[#%!]|[ _]part", " ", worded).splitlines()
            header = list(self._splitter.rows([x for x in lines if not STATE.search(x)]))
            if program in (None, "OpenMolcas"):  # the headers of the others name no columns
                fitting = names if len(names) == len(table.layout.values) else []
                names = column_names(header, table.layout) or fitting
            states = states_in(next(self._chunks(table))[2], table.layout, names, program, request)
            if len(states) > 1 and program != "Molpro" and (len(tables) > 1 or table.layout.before):
                raise ValueError(
                    f"line {table.first} has several columns of unknown meaning; keep only the "
                    "coefficients, or name all columns in a line above, their parts as re and im"
                )
            yield from ((table, columns) for columns in states)

    def _check_letters(self) -> None:
        """Count the rows, and find the one alphabet that spells them all."""
        self.count, alphabets, verdicts = 0, list(ALPHABETS), set()
        for lines, strings, values in self._chunks(self._table):
            self.count, self.dtype = self.count + len(lines), np.result_type(self.dtype, values)
            # How many of the rows each alphabet spells, from the first on.
            letters = "".join(strings)
            spelled = {x: (len(letters) - len(letters.lstrip(x))) // self.norb for x in alphabets}
            row = max(spelled.values())
            alphabets = [x for x in alphabets if spelled[x] == row]
            if row < len(lines):
                raise ValueError(
                    f"line {lines[row]}: {strings[row]!r:.60} must be made of the letters "
                    f"{' or '.join(alphabets)}; correct it, or remove any further column"
                )
            codes = _codes(strings, alphabets[0])
            if alphabets[0] in ("2ud0", "2+-0") and (codes == 2).any():
                verdicts.add(could_be_couplings(codes))
        self._alphabet, self.may_be_couplings = alphabets[0], verdicts == {True}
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
        cells = next(filter(None, self._splitter.rows(table.header.splitlines()[::-1])), [])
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
            codes = _codes(strings, self._alphabet)
            yield packed(codes & 1), packed(codes & 2), coefficients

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
        return ((k, cells) for k, _, cells in self._lines(table.first, table.last) if cells)

    def _lines(self, first: int = 1, last: int | None = None) -> Iterator[_Line]:
        with text.opened(self.path) as file:
            wanted = itertools.islice(file, first - 1, last)
            while lines := list(itertools.islice(wanted, _CHUNK)):
                yield from zip(itertools.count(first), lines, self._splitter.rows(lines))
                first += len(lines)


def _label(header: str) -> int | None:
    labels = STATE.findall(header)
    return int(labels[-1]) if labels else None


def _with_headings(tables: list[_Table]) -> list[_Table]:
    headed = tables[:1]
    for table in tables[1:]:
        if table.label is not None or PROGRAM.search(table.header):
            headed.append(table)
        else:
            headed[-1].sequel = headed[-1].sequel or table.first
    return headed


def _chosen(states: list[tuple[_Table, Columns]], request: Request) -> tuple[_Table, Columns]:
    """By the numbers in their headings if these tell them apart, and else by their places."""
    by_label = {table.label: (table, columns) for table, columns in states}
    is_sole = len(states) == 1 and not request.option("state")
    if None not in by_label and len(by_label) == len(states) and not is_sole:
        return by_label[request.choose_state(by_label)]
    table, columns = states[place := request.choose_state(range(len(states)))]
    if place and table.label not in (None, place) and columns == (0,):
        request.warnings.append(f"counted the states from 0, and took that headed {table.label}")
    return table, columns


def _codes(strings: list[str], alphabet: str) -> Array:
    """A table of 0 for empty, 1 for alpha, 2 for beta and 3 for both."""
    codes = "".join(strings).translate(str.maketrans(alphabet, "\3\1\2\0"))
    return np.frombuffer(codes.encode(), np.uint8).reshape(len(strings), -1)
