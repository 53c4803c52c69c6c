"""How a scan file names a table: its file, and the options that all tables share."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from msctbench.errors import InputError
from msctbench.files.formats.opening import warn_of_unused
from msctbench.files.formats.sheets import delimited, excel
from msctbench.files.spec import Folder, word
from msctbench.files.tables import units
from msctbench.files.tables.spreadsheet import as_text

_WITH_SHEET = re.compile(rf"(.+(?:{'|'.join(map(re.escape, excel.SUFFIXES))})):\s*(.+)", re.I)


def table_source(folder: Folder, name: str, given: Any, more: Iterable[str]) -> dict[str, Any]:
    """As `Folder.source`, for one file. A sheet is named by `sheet`, or as in `book.xlsx:Low`."""
    entry = {"file": given} if isinstance(given, str) else given
    if isinstance(entry, Mapping):
        key = next((key for key in entry if word(key) == "file"), None)
        if named := _WITH_SHEET.fullmatch(str(entry.get(key)).strip()):
            if str(entry.get("sheet", named[2])) != named[2]:
                raise InputError(f"{name} names two sheets, in `file` and `sheet`. Keep one.")
            entry = {**entry, key: named[1], "sheet": named[2]}
    source = folder.source(name, entry, ("sheet", *more))
    if not source["file"].is_file():
        raise InputError(f"{name} must name a file, or list them; not {source['file']}.")
    if source["file"].suffix.lower() not in excel.SUFFIXES:
        if "sheet" in source:
            raise InputError(f"{source['file']} is no spreadsheet. Remove `sheet`.")
    elif "variable" in source and "sheet" not in source:
        source["sheet"] = source.pop("variable")
    return source


def read_text_table(
    source: Mapping[str, Any], wide: bool | None = False, most_energies: int | None = None
) -> delimited.Table:
    """The table of a text file or a sheet."""
    warn_of_unused(source, ["decimal"])
    sheet = None if source.get("sheet") is None else str(source["sheet"])
    decimal = source.get("decimal")
    return delimited.read_columns(source["file"], decimal, sheet, wide, most_energies)


def warn_of_no_effect(source: Mapping[str, Any], key: str, reason: str) -> None:
    """A warning and no error, so that older scan files still open."""
    if key in source:
        warnings.warn(f"`{key}` has no effect on {source['file']}: {reason}.", stacklevel=2)


def find_column(what: str, headers: Sequence[str], wanted: Any) -> int:
    """By name, or by number from 1, not counting the energies."""
    if isinstance(wanted, int) and 1 <= wanted <= len(headers):
        return wanted - 1
    spellings = (str(wanted), as_text(str(wanted)))
    # Exact names come first, as CO is not Co.
    bare = [re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", header) for header in headers]
    loose = [units.without_unit(header) for header in headers]
    for names, sought in (
        (headers, spellings),
        (bare, spellings),
        (loose, map(units.without_unit, spellings)),
    ):
        keys = set(sought)
        if len(found := [n for n, name in enumerate(names) if name in keys]) == 1:
            return found[0]
    if isinstance(wanted, str) and wanted.isdecimal():
        return find_column(what, headers, int(wanted))
    raise InputError(
        f"{what} has no single column {wanted!r}. It has {len(headers)}: "
        f"{', '.join(headers)}. Rename it, or list the columns to use under `columns`."
    )
