"""A text file or a spreadsheet as lines of cells."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from msctbench.errors import InputError
from msctbench.files.formats.sheets import excel, numbers
from msctbench.files.text import check_size, read_text

MAX_BYTES = 32_000_000
_DELIMITERS = ("\t", ";", "|", " ", ",")  # ties go to the first: a comma may be a decimal mark
_COMMENT = re.compile(r"^\s*(#(?![A-Z/0]+[!?]|N/A)|%|//)+\s*")  # but not Excel's #REF!
# A unit stays with its name, and a bin with its number.
_WORDS = re.compile(r'"([^"]*)"|((?:[Bb]in \d+(?!\S)|\S+)(?: ?[(\[][^)\]]*[)\]])?)')
_NUMBERED_LINE = re.compile(r'^[ \t",;|]*[0-9]', re.M)
_QUOTED_BREAK = re.compile(r'(?<![^,;\t\n])"[^"]{1,1000}"(?![^,;\t\n])')
_KEV_CELL = re.compile(r"(\S+?)\s*([km]?ev)", re.I)
_SAMPLED_LINES = 200
_PREAMBLE_LINES = 50  # numbers above a table do not count towards its limit
_LEAST_WIDE = 8


class Line(NamedTuple):
    number: int
    text: str
    cells: list[str]
    is_comment: bool = False


def read_lines(
    path: Path, sheet: str | None, decimal: str | None, most_energies: int | None
) -> tuple[list[Line], str]:
    """The lines that are not blank, and what separates their cells."""
    if path.suffix.lower() in excel.SUFFIXES:
        check_size(path, MAX_BYTES)
        rows = excel.read_sheet(path, sheet, decimal)
        _check_length(path, max(len(rows), *map(len, rows), 0), most_energies)
        return [_from_cells(n, cells) for n, cells in enumerate(rows, 1) if any(cells)], "\t"
    text = read_text(path, MAX_BYTES)
    if most_energies and text.count("\n") > most_energies:
        _check_length(path, sum(1 for _ in _NUMBERED_LINE.finditer(text)), most_energies)
    filled = [(n, t) for n, t in _numbered_lines(text) if t.strip(' \t;,|"\u00a0')]
    sample = [line for _, line in filled if not _COMMENT.match(line)][-_SAMPLED_LINES:]
    if most_energies:
        widths = (len(re.findall(r"[^\s;|,]+", line)) for line in sample)
        _check_length(path, max(widths, default=0) // 2, most_energies)  # decimal commas double it
    try:
        delimiter = max(_DELIMITERS, key=lambda d: _score(sample, d))
        return [
            Line(n, line, _split(_COMMENT.sub("", line), delimiter), bool(_COMMENT.match(line)))
            for n, line in filled
        ], delimiter
    except csv.Error as error:
        raise InputError(f"In {path}, {error}") from None


def _check_length(path: Path, count: int, most_energies: int | None) -> None:
    if most_energies and count > most_energies + _PREAMBLE_LINES:
        raise InputError(
            f"{path} has about {count:,} energies; the limit is {most_energies:,}. Use wider steps."
        )


def _from_cells(number: int, cells: list[str]) -> Line:
    bare = [numbers.tidy(cell) for cell in (_COMMENT.sub("", cells[0]), *cells[1:])]
    return Line(number, "\t".join(cells), bare, bool(_COMMENT.match(cells[0])))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [quoted or word for quoted, word in _WORDS.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [numbers.tidy(cell) for cell in cells] or [""]


def _score(lines: list[str], delimiter: str) -> tuple[int, bool, float]:
    """How many lines are all numbers; whether a sure delimiter parts numbers; their usual share."""
    rows = [[cell for cell in _split(line, delimiter) if cell] for line in lines] or [[]]
    # "1, 2" is not the numbers "1," and "2".
    counts = [sum(numbers.is_number(c) and c[-1] != "," for c in row) for row in rows]
    shares = [n / len(row) if len(row) > 1 else 0 for n, row in zip(counts, rows, strict=True)]
    # A stray line of numbers in a preamble must not outvote the table.
    whole = shares.count(1) if 2 * shares.count(1) >= len(lines) else 0
    usual = 3 * len(rows) // 4  # the upper quartile, as titles and headers have few numbers
    return whole, delimiter not in ", " and sorted(counts)[usual] > 1, sorted(shares)[usual]


def _numbered_lines(text: str) -> list[tuple[int, str]]:
    """A quoted cell may run over several lines, which then count as its first."""
    joined = _QUOTED_BREAK.sub(lambda cell: cell[0].replace("\n", "\0"), text)
    found = []
    number = 1
    for line in joined.split("\n"):
        found.append((number, line.replace("\0", " ")))
        number += 1 + line.count("\0")
    return found


def _wide_rows(lines: list[Line]) -> list[Line]:
    """The lines that run the table's whole width, which titles and notes do not."""
    filled = [sum(map(bool, line.cells)) * (not line.is_comment) for line in lines]
    widest = max(filled, default=0)
    return [
        line
        for line, count in zip(lines, filled, strict=True)
        if 2 * count > widest and any(numbers.is_number(_bare(c)) for c in line.cells)
    ]


def _bare(cell: str) -> str:
    """30 for "30 keV"."""
    with_unit = _KEV_CELL.fullmatch(cell)
    return with_unit[1] if with_unit and numbers.is_number(with_unit[1]) else cell


def looks_wide(lines: list[Line]) -> bool:
    """Whether the energies run along the first line: it rises, and is long for so few lines."""
    rows = _wide_rows(lines)
    cells = (
        [_bare(cell) for cell in rows[0].cells if numbers.is_number(_bare(cell))] if rows else []
    )
    if len(rows) < 2 or len(cells) < max(_LEAST_WIDE, 2 * len(rows)):
        return False
    try:
        energies = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return energies == sorted(energies) and 2 * len(set(energies)) > len(energies)


def transposed(lines: list[Line]) -> list[Line]:
    """A wide table's columns as lines. Its titles and its corner stay above it, as comments."""
    rows = _wide_rows(lines)
    if not rows:
        return lines
    whole = {row.number for row in rows}
    for line in lines:
        among = rows[0].number < line.number < rows[-1].number
        below = line.number > rows[-1].number and sum(map(numbers.is_number, line.cells)) > 1
        if (among or below) and line.number not in whole and not line.is_comment:
            raise InputError(f"line {line.number} is shorter than the others. Complete it.")
    width = max(len(row.cells) for row in rows)
    grid = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    titles = [line.text for line in lines if line.number < rows[0].number] + [grid[0][0]]
    units = {
        found[2] for cell in grid[0] if _bare(cell) != cell and (found := _KEV_CELL.match(cell))
    }
    if len(units) == 1:
        grid[0] = [_bare(cell) for cell in grid[0]]
        if not numbers.is_number(grid[0][0]):
            grid[0][0] = f"energy ({units.pop()})"
    columns = [list(cells) for cells in zip(*grid, strict=True)]
    return [
        *(Line(0, title, [""], True) for title in titles),
        *(Line(n, "\t".join(cells), cells) for n, cells in enumerate(columns, 1) if any(cells)),
    ]
