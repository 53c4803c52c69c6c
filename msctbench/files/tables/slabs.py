"""Users' tables of measurements through slabs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats import arrays
from msctbench.files.formats.sheets.delimited import Table
from msctbench.files.formats.sheets.layout import NOTE_HEADER
from msctbench.files.tables.source import read_text_table
from msctbench.files.tables.spectra import BIN_HEADER

_MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "um": 1e-3, "µm": 1e-3, "μm": 1e-3}
# As in water_mm, Water (mm), water thickness [cm] and water/mm.
_THICKNESS = re.compile(
    rf"'?(.+?)(?:[\s_-]+thickness)?[\s_/(\[-]+({'|'.join(_MM_PER_UNIT)})[)\]]?", re.I
)
_UNIT_TWICE = re.compile(r"(_(..)) \(\2\)$")  # water_mm above a row of units
_CELL = re.compile(r"(detector[\s_-]*)?(detector|cell|pixel|channel)", re.I)
_ROW_NUMBER = re.compile(r"#|slab|step|row|index|id|no\.?|number|measurement", re.I)
_LAYOUT = "thicknesses such as water_mm and aluminium_mm, then signals headed bin 1, bin 2"


@dataclass(frozen=True)
class SlabTable:
    materials: list[str]
    thickness_mm: Array  # ([detector,] slab, material)
    signals: Array  # ([detector,] slab, bin), with no bins if the table has none


def read_slab_table(source: Mapping[str, Any]) -> SlabTable:
    """A row a measurement. With a column `detector`, each cell has a row for each slab."""
    what = source["file"]
    if not arrays.is_text(source):
        raise InputError(f"{what} must be a text table or a spreadsheet, with {_LAYOUT}.")
    table = read_text_table(source)
    if not any(table.headers):
        raise InputError(f"{what} needs a header with {_LAYOUT}.")
    layers: dict[int, re.Match[str]] = {}
    bins: dict[int, int] = {}
    cells = []
    for column, header in enumerate(table.headers):
        if thickness := _THICKNESS.fullmatch(_UNIT_TWICE.sub(r"\1", header)):
            layers[column] = thickness
        elif number := BIN_HEADER.match(header):
            bins[column] = int(number[1])
        elif _CELL.fullmatch(header):
            cells.append(column)
        elif column == 0 and not header:  # row numbers, as pandas writes
            continue
        elif not (
            column in table.notes or NOTE_HEADER.search(header) or _ROW_NUMBER.fullmatch(header)
        ):
            raise InputError(
                f"{what} has a column {header!r}. Its header must name {_LAYOUT}; head any other "
                "column `note`."
            )
    if not layers:
        raise InputError(f"{what} has no thicknesses. It needs a header with {_LAYOUT}.")
    numbers = sorted(bins.values())
    if bins and numbers != list(range(min(numbers[0], 1), numbers[-1] + 1)):
        raise InputError(f"{what} has the bins {numbers}. Number them 1, 2 and so on, each once.")
    names = [found[1] for found in layers.values()]
    if len(set(names)) < len(names):
        raise InputError(f"{what} has two columns for one material. Add them up.")
    factors = [_MM_PER_UNIT[found[2].lower()] for found in layers.values()]
    thickness_mm = table.take(layers).values * factors
    signals = table.take(sorted(bins, key=bins.__getitem__)).values
    if not cells:
        return SlabTable(names, thickness_mm, signals)
    rows = _rows_of_cells(str(what), table.take(cells), thickness_mm)
    return SlabTable(names, thickness_mm[rows], signals[rows])


def _rows_of_cells(what: str, cells: Table, thickness_mm: Array) -> Array:
    """(detector, slab): the row of each measurement."""
    numbers, counts = np.unique(cells.values[:, 0], return_counts=True)
    if len(cells.headers) > 1 or numbers[0] not in (0, 1) or (np.diff(numbers) != 1).any():
        raise InputError(f"{what} needs one column that numbers all detector cells, from 0 or 1.")
    if counts.min() < counts.max():
        raise InputError(
            f"In {what}, detector {numbers[counts.argmin()]:g} has {counts.min()} rows, and "
            f"another has {counts.max()}. Give every cell a row for each slab."
        )
    # By cell, then by thickness, which may differ a little between cells as rays run obliquely.
    rows = np.lexsort([*thickness_mm.T[::-1], cells.values[:, 0]]).reshape(len(numbers), -1)
    if not np.allclose(thickness_mm[rows], thickness_mm[rows].mean(axis=0), rtol=0.2, atol=0):
        raise InputError(f"In {what}, the cells were not all measured behind the same slabs.")
    return rows
