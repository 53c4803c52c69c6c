"""The cells of a spreadsheet, as text."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from msctbench.errors import InputError, unknown
from msctbench.files.formats.sheets import xlsx_cells
from msctbench.files.formats.stored import reading

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_MOST_UNPACKED_BYTES = 200_000_000


def read_sheet(path: Path, sheet: str | None, decimal: str | None) -> list[list[str]]:
    """The named sheet, or the only visible one with numbers. Formulas give their saved values.

    A cell whose formula failed holds its error, such as #N/A, as in a text file.
    """
    import python_calamine as calamine

    with reading(path):
        _check_size(path)
        is_xlsx = xlsx_cells.is_xlsx(path)
        with calamine.CalamineWorkbook.from_path(path) as book:
            shown = calamine.SheetVisibleEnum.Visible
            names = [entry.name for entry in book.sheets_metadata if entry.visible == shown]
            if sheet is not None:
                names = [name for name in book.sheet_names if name.lower() == sheet.lower()]
                if not names:
                    raise unknown(f"sheet of {path}", sheet, book.sheet_names)
            failed = {n: xlsx_cells.failed_cells(path, n) if is_xlsx else {} for n in names}
            sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    tables = [name for name, rows in sheets.items() if sum(map(_has_numbers, rows)) > 1] or names
    if len(tables) != 1:
        raise InputError(
            f"{path} has the sheets {', '.join(tables)}. Say which, as in "
            f"{{file: {path.name}, sheet: ...}}."
        )
    rows = sheets[tables[0]]
    if not is_xlsx:
        _warn_of_gaps(path, rows)
    texts = [[_text(cell, decimal or ".") for cell in row] for row in rows]
    for (row, column), error in failed[tables[0]].items():
        texts += [[] for _ in range(row + 1 - len(texts))]
        texts[row] += [""] * (column + 1 - len(texts[row]))
        texts[row][column] = error
    return texts


def _warn_of_gaps(path: Path, rows: list[list[Any]]) -> None:
    """In the other formats, a row of errors cannot be told from a blank one."""
    filled = [n for n, row in enumerate(rows) if any(cell != "" for cell in row)]
    for above, below in zip(filled, [*filled[1:], len(rows)], strict=False):
        goes_on = below == len(rows) or _has_numbers(rows[below])
        if below > above + 1 and _has_numbers(rows[above]) and goes_on:
            warnings.warn(
                f"Row {above + 2} of {path} is blank, or holds errors such as #N/A, and is left "
                "out. Correct or remove it.",
                stacklevel=2,
            )
            return


def _check_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to over {_MOST_UNPACKED_BYTES / 1e6:g} MB, which is the limit. "
                "Save the table in a file of its own."
            )


def _has_numbers(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float) for cell in row)


def _text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return " ".join(str(cell).split())
