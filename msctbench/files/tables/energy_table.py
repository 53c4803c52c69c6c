"""Tables over energy, from text or binary files, each on its own grid."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats import arrays
from msctbench.files.formats.sheets import delimited, numbers
from msctbench.files.formats.sheets.layout import ENERGY_HEADER
from msctbench.files.spec import Folder, as_list, mapping
from msctbench.files.tables import dialects, units
from msctbench.files.tables.source import find_column, read_text_table

MAX_ENERGIES = 20_000
TABLE_KEYS = ("energies", "energy_unit", "axes", "columns")
_FILE_NAME = re.compile(r"\.(np[yz]|mat|h5|hdf5?|nxs|csv|txt|tsv|dat|xlsx?)(:|$)", re.I)
Chooser = Callable[[Sequence[str]], list[int]]  # from the headers, the columns to keep


@dataclass(frozen=True)
class EnergyTable:
    name: str
    energies_kev: Array  # rising
    values: Array  # (column, energy), or (detector or view, column, energy)
    headers: list[str]
    preamble: str = ""
    varies_by: str | None = None


def read_table(
    folder: Folder, source: Mapping[str, Any], column_axis: str, choose: Chooser | None = None
) -> EnergyTable:
    """The columns that `source` lists; or else those that `choose` picks, or all with numbers.

    `source` is what `table_source` returns. `column_axis` says what a column is, such as "bin".
    """
    what = str(source["file"])
    if arrays.is_text(source):
        table, usual = dialects.recognise(what, _read_text(source, column_axis))
        values, varies_by = table.values.T, None
    else:
        values, varies_by = _oriented(folder, source, read_array(folder, source), column_axis)
        rows = values.reshape(-1, *values.shape[-2:])[0].T
        table, usual = delimited.Table([""] * rows.shape[1], rows, ""), None
    if varies_by and "energies" not in source:
        raise InputError(f"{what} varies by {varies_by}, so it needs `energies`.")
    energies, offered = _energies(folder, source, table)
    if "columns" in source:
        headers = [table.headers[c] for c in offered]
        kept = [offered[find_column(what, headers, c)] for c in as_list(source["columns"])]
    else:
        kept = usual or [c for c in offered if c not in table.notes]
        if choose:
            kept = [kept[n] for n in choose([table.headers[c] for c in kept])]
    if not kept:
        raise InputError(f"{what} has no column of numbers besides the energies. Add one.")
    headers = table.take(kept).headers
    order = np.arange(len(energies))
    if energies[0] > energies[-1]:  # reversed first, so that an edge's two rows stay in order
        order = order[::-1]
    order = order[np.argsort(energies[order], kind="stable")]
    values = values[..., kept, :][..., order]
    return EnergyTable(what, energies[order], values, headers, table.preamble, varies_by)


def read_array(folder: Folder, source: Mapping[str, Any]) -> Array:
    """A table in a binary file, if its header shows that it is within the limit."""
    stored = arrays.open_stored(folder, source)
    _check_count(str(source["file"]), max(stored.shape, default=1))
    return checks.finite_array(str(source["file"]), stored.read())


def _read_text(source: Mapping[str, Any], column_axis: str) -> delimited.Table:
    what = source["file"]
    wide = None
    if "axes" in source:
        axes = arrays.axis_names(str(what), source["axes"], ("energy", column_axis))
        if "energy" not in axes:
            raise InputError(f"The axes of {what} are energy and {column_axis}, in some order.")
        wide = axes[0] != "energy"
    elif "energies" in source:
        wide = False
    table = read_text_table(source, wide, MAX_ENERGIES)
    first, *rest = (table.headers[c] for c in table.data_columns)
    is_corner = ENERGY_HEADER.search(first) or first.lower().startswith(column_axis)
    if rest and all(map(numbers.is_number, rest)) and not is_corner:
        raise InputError(
            f"In {what}, the first row of numbers starts with {first!r}. Put its energy there "
            "or, if it is the header, energy_keV."
        )
    return table


def _energies(
    folder: Folder, source: Mapping[str, Any], table: delimited.Table
) -> tuple[Array, list[int]]:
    """In keV; and the other columns, as `columns` counts them."""
    what, headers = str(source["file"]), table.headers
    named = [c for c in table.data_columns if ENERGY_HEADER.search(headers[c])]
    count = len(table.values)
    if "energies" in source:
        energies = read_energies(folder, source, "energies", count)
        if len(energies) != count or (_is_ramp(source["energies"]) and count < len(headers) / 2):
            raise InputError(
                f"{what} has {count} rows and {len(headers)} columns, for {len(energies)} "
                "energies. If each column is an energy, add `axes` with energy second."
            )
        if named[:1] != table.data_columns[:1] or len(table.data_columns) == 1:
            return energies, list(range(len(headers)))
    at = (named or table.data_columns)[0]
    column = table.take([at]).values[:, 0]
    # An unnamed column of row numbers, as pandas writes.
    numbered = at == 1 and not headers[0] and (np.diff(table.values[:, 0]) == 1).all()
    before = [c for c in range(int(numbered), at) if c not in table.notes]
    others = [*before, *range(at + 1, len(headers))]
    steps = np.diff(column)
    if not others or not (any(headers) or (steps >= 0).all() or (steps <= 0).all()):
        raise InputError(
            f"{what} needs a column of energies, then the values. Or add `energies`: a "
            "variable's name, a list, or {start: 1, step: 1}, as for Spektr's and TASMIP's vectors."
        )
    own = units.to_kev(what, column, headers[at], source.get("energy_unit"))
    if "energies" in source and not np.allclose(own, energies):
        raise InputError(f"{what} has a column of energies, and `energies` differs. Remove one.")
    return own, others


def _oriented(
    folder: Folder, source: Mapping[str, Any], values: Array, column_axis: str
) -> tuple[Array, str | None]:
    """A binary table as ([detector, row or view,] column, energy)."""
    what = source["file"]
    if "axes" in source:
        known = ("detector", "row", "view", column_axis, "energy")
        axes = arrays.axis_names(str(what), source["axes"], known)
        varying = [axis for axis in axes if axis in known[:3]]
        values = values if values.ndim == len(axes) else values.squeeze()
        if values.ndim != len(axes) or "energy" not in axes or len(varying) > 1:
            raise InputError(
                f"{what} has shape {values.shape}. Name each axis: energy, {column_axis}, and at "
                "most one of detector, row and view."
            )
        values = values.transpose([axes.index(axis) for axis in known if axis in axes])
        return (values if column_axis in axes else values[..., None, :]), next(iter(varying), None)
    values = np.atleast_2d(values.squeeze())
    # Tables have more energies than columns, unless the energies given say otherwise.
    fits = [values.shape[1] > values.shape[0], values.shape[0] > values.shape[1]]
    if "energies" in source and not _is_ramp(source["energies"]):
        count = len(read_energies(folder, source, "energies", 0))
        fits = [values.shape[1] == count, values.shape[0] == count]
    if values.ndim != 2 or fits[0] == fits[1]:
        raise InputError(
            f"Cannot tell which axis of {what}, of shape {values.shape}, is energy. Add axes, such "
            f"as [energy, {column_axis}]."
        )
    return (values if fits[0] else values.T), None


def _is_ramp(given: Any) -> bool:
    return isinstance(given, Mapping) and "file" not in {str(key).lower() for key in given}


def read_energies(folder: Folder, source: Mapping[str, Any], key: str, count: int) -> Array:
    """From a list, {start, step}, a file, or another variable of the table's own file."""
    given = source[key]
    if _is_ramp(given):
        ramp = mapping(key, given, ("start", "step"), needs=("start", "step"))
        given = checks.number("start", ramp["start"]) + checks.positive(
            "step", ramp["step"]
        ) * np.arange(count)
    elif isinstance(given, str) and not _FILE_NAME.search(given):
        if source["file"].suffix.lower() in (".npy", *delimited.SUFFIXES):
            raise InputError(
                f"{source['file']} has no variables, so `{key}` cannot be {given!r}. Give a list, "
                "a file or {start, step}; a column headed energy needs no `energies`."
            )
        given = {"file": str(source["file"].absolute()), "variable": given}
    if isinstance(given, str | Mapping):
        given = np.atleast_1d(read_array(folder, folder.source(key, given)).squeeze())
    energies = arrays.read_vector(folder, key, given)
    return units.to_kev(str(source["file"]), energies, "", source.get("energy_unit"))


def _check_count(what: str, count: int) -> None:
    if count > MAX_ENERGIES:
        raise InputError(
            f"{what} has {count:,} energies; the limit is {MAX_ENERGIES:,}. Use wider steps."
        )


def check_grid(what: str, energies: Array, most_kev: float, repeats: bool) -> None:
    steps = np.diff(energies)
    _check_count(what, len(energies))
    if energies.max() > most_kev:
        raise InputError(f"{what} goes up to {energies.max():g} keV. Are its energies in eV?")
    if (steps < 0).any() or (not repeats and not steps.all()):
        at = energies[1:][steps <= 0][0]
        raise InputError(f"{what} lists {at:g} keV twice or out of order. Give each energy once.")
