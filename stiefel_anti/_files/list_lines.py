"""One line of a printed list: its cells, and which of them are letters and which are values."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from stiefel_anti._files import text
from stiefel_anti._files.names import role
from stiefel_anti._files.numerals import is_number
from stiefel_anti._files.request import Request

# The letters for both spins, alpha, beta and none.
ALPHABETS = ("2ab0", "2ud0", "2+-0", "dabe")
LETTERS = "".join(ALPHABETS)
# The headings of a state, and those by which a program is known.
STATE = re.compile(r"\b(?:state|root)\b\W*(?:no\b\W*)?(\d+)", re.IGNORECASE)
PROGRAM = re.compile(
    r"(?P<Molpro>CI (vector( for state symmetry \d)?|Coefficients( of symmetry.*)?)\s*\n +={9})"
    r"|(?P<ORCA>Spin-Determinant CI|ROOT +\d+: +E=.* Eh)|(?P<OpenMolcas>conf/sym)"
    r"|(?P<Dice>Det +weight +Determinant string)"
    r"|(?P<Forte>==> Root No|Most important contributions to root)"
)
# Not a spreadsheet's #REF!. ORCA may name each configuration above its determinants.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*|^[^\S\n]*(%|!|//|CFG\[).*", re.MULTILINE)
_FRACTION = re.compile(r"[-+]?(\d*[.,]\d|\d+\.|\d+[eEdD][-+]\d|\(?\d.*\dj)")
_NO_ROW = re.compile(r"[:=]|^\W*$|^(total|sum|norm|energy)", re.IGNORECASE)
_WORD = re.compile(r"\b(?![abdeu]+\b)[^\W\d]{3,}\b")
_INDEXED_KET = re.compile(r"\s\d+\s+\|[^|]*>")


class Layout(NamedTuple):
    """How many cells stand before and after the `norb` letters, and which cells are values."""

    before: int
    after: int
    values: range
    norb: int

    def letters(self, cells: list[str]) -> str:
        return "".join(cells[self.before : -self.after or None])

    def fits(self, cells: list[str]) -> bool:
        letters = self.letters(cells)
        spelled = len(letters) == self.norb and not letters.strip(LETTERS)
        return spelled and cells[self.values[0]][-1] in "0123456789.j)"

    def is_damaged_row(self, cells: list[str], after_row: bool) -> bool:
        """Whether a line that does not fit is meant as a row, and must not be skipped as text."""
        line, letters = " ".join(cells), self.letters(cells)
        if any(kind.search(line) for kind in (_NO_ROW, STATE, PROGRAM)):
            return False
        if not after_row and "".join(cells).isdecimal() and cells[1:2] == [str(self.norb)]:
            return len(cells) not in (3, 4)  # the counts of MACIS or SHARC
        strings = (letters, *cells, "".join(cells[: self.norb]), "".join(cells[-self.norb :]))
        if any(len(x) == self.norb and not x.strip(LETTERS) for x in strings):
            return True
        if after_row:
            return not _WORD.search(line) or any(map(_FRACTION.match, cells))
        if self.values[0] == 0 and _FRACTION.match(line):
            return True
        known = sum(letter in LETTERS for letter in letters)
        # Other programs have capitals, digits or slashes as letters.
        is_other = len(letters) == self.norb and not letters.lower().strip(LETTERS + "13/\\")
        similar = is_other or 2 * known > max(len(letters), self.norb)
        return similar and is_number(cells[self.values[0]]) and not "".join(cells).isdecimal()


class Splitter:
    """Cuts lines into cells, and finds their layout, in the way that suits the top of a file."""

    def __init__(self, sample: str) -> None:
        decimal_commas = len(re.findall(r"\b0,\d", sample)) > len(re.findall(r"\d\.\d", sample))
        self._spaces = str.maketrans(dict.fromkeys("|<>[];\"'" + "," * (not decimal_commas), " "))
        self._numbered = "conf/sym" in sample

    def rows(self, lines: list[str]) -> Iterator[list[str]]:
        """The cells of each line. Cleaning many lines at once is several times faster."""
        content = text.plain("\n".join(line.rstrip("\n") for line in lines))
        if any(mark in content for mark in ("#", "%", "!", "//", "CFG[")):
            content = _COMMENT.sub("", content)
        return map(str.split, content.translate(self._spaces).split("\n"))

    def layout(self, line: str) -> Layout | None:
        (cells,) = self.rows([line])
        places = [k for k, x in enumerate(cells) if _FRACTION.match(x) and is_number(x)]
        if not places or not all(map(is_number, cells[places[0] : places[-1]])):
            return None
        first, end, counted = places[0], places[-1] + 1, cells[0].isdecimal()
        if end == len(cells):  # OpenMolcas puts a number first, which may look like letters
            numbered = counted and end - first == 2 and (self._numbered or cells[0].strip("20"))
            layout = Layout(1 if numbered else 0, end - first, range(first - end, 0), 0)
        elif first == 0 or (first == 1 and counted):  # Forte puts an index before its ket
            layout = Layout(end + bool(_INDEXED_KET.search(line)), 0, range(first, end), 0)
        else:
            return None
        letters = layout.letters(cells)
        spelled = letters and any(not letters.strip(alphabet) for alphabet in ALPHABETS)
        return layout._replace(norb=len(letters)) if spelled else None

    def usual_layout(self, lines: Iterable[str]) -> Layout | None:
        found = Counter(itertools.islice(filter(None, map(self.layout, lines)), 200))
        return max(found, key=found.__getitem__, default=None)


def is_list(sample: str, request: Request) -> bool:
    """Whether text lists determinants, and not the entries of a tensor."""
    splitter, lines = Splitter(sample), sample.splitlines()[:500]
    layout = splitter.usual_layout(lines)
    if layout is None or PROGRAM.search(sample):
        return layout is not None
    rows = [cells for cells in splitter.rows(lines) if layout.fits(cells)]
    others = [cells for cells in splitter.rows(lines) if cells and cells not in rows]
    numeric = [x for x in others if len(x) > 1 and all(map(is_number, x[1:])) and x[0][-1] != ":"]
    entries = [cells for cells in numeric if any(map(_FRACTION.match, cells))]
    if len(rows) <= len(entries):
        return False
    names_indices = any(map(_names_indices, others))
    if not all(is_number(cell) for cells in rows for cell in cells):
        return layout.norb > 1 or not names_indices  # a remark may be one letter
    # Closed shells are all digits, as indices and the rows of a matrix may be.
    pairs = {layout.letters(x).count("2") for x in rows}
    if pairs == {0} or layout.norb == 1 or names_indices:
        return False
    if any(len(x) == len(rows[0]) > 2 and is_number(x[0]) for x in entries):
        return False
    if not all(map(_could_be_entry, rows)) or re.search(r"[02][>\]]", sample):
        return True
    if numeric or len(pairs) > 1 or request.is_about_tensor:
        return False
    repeats_index = any(len(set(cells[:-1])) < len(cells) - 1 for cells in rows)
    if repeats_index or STATE.search(sample):
        return True
    raise ValueError(
        f"{' '.join(rows[0])!r} could be a determinant of closed shells or an entry of a tensor; "
        "give signs= (--signs) for determinants, or index_base= (--index-base) for a tensor"
    )


def _could_be_entry(cells: list[str]) -> bool:
    return len(cells) > 2 and all(re.fullmatch(r"0|[1-9]\d{0,3}", cell) for cell in cells[:-1])


def _names_indices(cells: list[str]) -> bool:
    roles = list(map(role, cells))
    return roles.count("index") >= 2 and set(roles) <= {"index", "value", "imaginary", "remark"}
