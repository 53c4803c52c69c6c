"""What calamine does not tell of an .xlsx sheet: how far its values reach, and which failed."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from msctbench.errors import InputError

MOST_CELLS = 5_000_000
UNCALCULATED = "#UNCALCULATED!"  # a formula that was saved without its value
_WORKBOOK = "xl/workbook.xml"
_REFERENCE = re.compile(r"([A-Z]+)([0-9]+)")


def is_xlsx(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return _WORKBOOK in archive.namelist()


def failed_cells(path: Path, sheet: str) -> dict[tuple[int, int], str]:
    """Errors such as #N/A, by row and column from 0. Refuses a sheet whose values reach too far.

    calamine unpacks a sheet into a block that reaches its last value.
    """
    failed = {}
    rows = columns = 0
    with zipfile.ZipFile(path) as archive, archive.open(_part_of(archive, sheet)) as part:
        for row, column, error in _filled_cells(part):
            rows = max(rows, row + 1)
            columns = max(columns, column + 1)
            if rows * columns > MOST_CELLS:
                raise InputError(
                    f"The values of the sheet {sheet} of {path} reach row {rows:,} and column "
                    f"{columns:,}; the limit is {MOST_CELLS:,} cells. Name another `sheet`, or "
                    "save the table in a file of its own."
                )
            if error:
                failed[row, column] = error
    return failed


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read(_WORKBOOK)).iterfind(".//{*}sheet")
    entry = next(entry for entry in sheets if entry.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _filled_cells(part: IO[bytes]) -> Iterator[tuple[int, int, str | None]]:
    """Row, column and error of each cell that has more than a format."""
    row = -1
    for _, element in ElementTree.iterparse(part):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row = int(element.get("r", row + 2)) - 1  # without a reference, it follows the last
        column = -1
        for cell in element.iterfind("{*}c"):
            reference = _REFERENCE.fullmatch(cell.get("r", ""))
            column = _column(reference[1]) if reference else column + 1
            if len(cell):
                yield row, column, _error(cell)
        element.clear()


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**n for n, letter in enumerate(reversed(letters))) - 1


def _error(cell: ElementTree.Element) -> str | None:
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return value or "#N/A"
    is_number_formula = cell.find("{*}f") is not None and cell.get("t", "n") == "n"
    return UNCALCULATED if is_number_formula and not value else None
