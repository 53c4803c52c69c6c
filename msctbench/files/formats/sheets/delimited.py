"""Tables of numbers in CSV, TSV, plain text or a spreadsheet, however they were saved."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.sheets import excel, numbers
from msctbench.files.formats.sheets.layout import NOTE_HEADER, cell_at, find_body, find_headers
from msctbench.files.formats.sheets.lines import Line, looks_wide, read_lines, transposed

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".spec", ".spc", ".tab", ".prn", *excel.SUFFIXES)
# What stands where a number should: a number with a unit or a typo, or a mark for a missing one.
_SPOILT_NUMBER = re.compile(r"[<>~$+-]?\d[\d.,\s]*[a-zµ%/]*|[+-]?(nan|inf|n/?a|null)|#.*", re.I)


@dataclass(frozen=True)
class Table:
    """A column that is not all numbers holds NaN, and has a message in `faults`.

    `notes` are those columns that evidently are text, and were never meant as numbers.
    """

    headers: list[str]  # with their units; empty strings if the file has none
    values: Array  # (row, column)
    preamble: str  # the titles and comments above
    faults: dict[int, str] = field(default_factory=dict)
    notes: frozenset[int] = frozenset()

    @property
    def data_columns(self) -> list[int]:
        return [column for column in range(len(self.headers)) if column not in self.notes]

    def take(self, columns: Iterable[int]) -> "Table":
        """These columns, if all of them hold numbers only."""
        columns = list(columns)
        for column in columns:
            if column in self.faults:
                raise InputError(self.faults[column])
        return Table([self.headers[c] for c in columns], self.values[:, columns], self.preamble)


def read_delimited(path: Path, decimal: str | None = None, labels: bool = False) -> Table:
    """All columns but those of text. With `labels`, the first may hold anything."""
    table = read_columns(path, decimal)
    return table.take(c for c in table.data_columns if c or not (labels and c in table.faults))


def read_columns(
    path: Path,
    decimal: str | None = None,
    sheet: str | None = None,
    wide: bool | None = False,
    most_energies: int | None = None,
) -> Table:
    """Every column, to choose from. A `wide` table is turned first; None tells that by its look."""
    lines, delimiter = read_lines(path, sheet, decimal, most_energies)
    wide = looks_wide(lines) if wide is None else wide
    where = f"In {path}, "
    try:
        if wide:
            lines = transposed(lines)
            where += "taking each column as a line, "
        table = _parse(lines, delimiter, decimal)
    except InputError as error:
        raise InputError(f"{where}{error}") from None
    return replace(table, faults={column: where + text for column, text in table.faults.items()})


def _parse(lines: list[Line], delimiter: str, decimal: str | None) -> Table:
    body, numeric = find_body(lines)
    above = [line for line in lines if line.number < body[0].number]
    width = max(len(line.cells) for line in body)
    headers = find_headers(above, numeric, width, spaced=delimiter == " ")
    named = len(above[-1].cells) if above and not above[-1].is_comment else 0
    if delimiter == "," and not headers and 1 < named < len(numeric):
        raise InputError(
            f"the header has {named} columns and line {body[0].number} has {len(numeric)}. Name "
            "every column. (With decimal commas, separate them by semicolons or tabs.)"
        )
    used = [
        i
        for i in range(max(width, len(headers)))
        if cell_at(headers, i) or any(cell_at(line.cells, i) for line in body)
    ]
    names = [cell_at(headers, i) for i in used]
    columns = [[(line.number, cell_at(line.cells, i)) for line in body] for i in used]
    faults = {
        n: fault
        for n, cells in enumerate(columns)
        if (fault := _fault(cells, f"column {n + 1}" + (f" ({names[n]})" if names[n] else "")))
    }
    notes = frozenset(
        n for n in faults if used[n] not in numeric and _is_note(names[n], columns[n])
    )
    # Where a gap or a decimal comma shifts a row's cells, no column can be trusted.
    shifted = delimiter in ", " and len({len(line.cells) for line in body}) > 1
    if shifted and (spoilt := faults.keys() - notes):
        hint = " (With decimal commas, separate the columns by semicolons or tabs.)"
        raise InputError(faults[min(spoilt)] + hint * (delimiter == ","))
    sound = [n for n in range(len(used)) if n not in faults]
    values = np.full((len(body), len(used)), np.nan)
    every = [cell for n in sound for cell in columns[n]]
    values[:, sound] = _values(every, decimal, delimiter).reshape(len(sound), len(body)).T
    return Table(names, values, "\n".join(line.text for line in above), faults, notes)


def _fault(cells: list[tuple[int, str]], column: str) -> str | None:
    if not any(cell for _, cell in cells):
        return f"{column} is empty. Fill it in or remove it."
    for line, cell in cells:
        if not cell:
            return f"line {line} has no value in {column}. Fill it in."
        if not numbers.is_number(cell):
            return f"line {line} has {cell!r} among the numbers of {column}. Correct or remove it."
    return None


def _is_note(header: str, cells: list[tuple[int, str]]) -> bool:
    if NOTE_HEADER.search(header):
        return True
    filled = [cell for _, cell in cells if cell]
    like_numbers = [c for c in filled if numbers.is_number(c) or _SPOILT_NUMBER.fullmatch(c)]
    edge_labels = all(re.fullmatch(r"\d+ ?[K-O]\d?", cell) for cell in like_numbers)
    return bool(filled) and (2 * len(like_numbers) < len(filled) or edge_labels)


def _values(cells: list[tuple[int, str]], decimal: str | None, delimiter: str) -> Array:
    mark = decimal or numbers.decimal_mark(cells, points_are_decimal=delimiter != ";")
    values = np.array([numbers.to_float(line, cell, mark) for line, cell in cells])
    if not np.isfinite(values).all():
        line, cell = cells[int(np.isfinite(values).argmin())]
        raise InputError(f"on line {line}, {cell} is too large to be a number.")
    return values
