"""Users' detector responses."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats import arrays
from msctbench.files.formats.sheets import numbers
from msctbench.files.spec import Folder, mapping
from msctbench.files.tables import units
from msctbench.files.tables.energy_table import (
    MAX_ENERGIES,
    check_grid,
    read_array,
    read_energies,
)
from msctbench.files.tables.source import read_text_table, table_source, warn_of_no_effect
from msctbench.physics.detector import TabulatedCounter


def read_response(folder: Folder, given: Any) -> TabulatedCounter:
    """In a text file, a row starts with an energy, and the header holds the other axis's."""
    source = table_source(
        folder, "detector", given, ("incident", "detected", "energy_unit", "axes")
    )
    what, both = str(source["file"]), ("incident", "detected")
    axes = arrays.axis_names("detector", source["axes"], both) if "axes" in source else None
    if arrays.is_text(source) and not set(both) <= set(source):
        for key in both:
            warn_of_no_effect(source, key, "without the other axis, the table's own energies count")
        table = read_text_table(source, most_energies=MAX_ENERGIES)
        table = table.take(table.data_columns)
        cells = [numbers.tidy(re.sub(r"\s*[km]?ev", "", h, flags=re.I)) for h in table.headers[1:]]
        if not cells or not all(map(numbers.is_number, cells)):
            raise InputError(
                f"{what} needs the columns' energies as its header, or `incident` and `detected`."
            )
        mark = source.get("decimal") or numbers.decimal_mark(((1, c) for c in cells), True)
        grids = [table.values[:, 0], np.array([numbers.to_float(1, cell, mark) for cell in cells])]
        grids = [units.to_kev(what, g, table.headers[0], source.get("energy_unit")) for g in grids]
        response = table.values[:, 1:]
        options = [(grids[0], grids[1], response), (grids[1], grids[0], response.T)]
    else:
        mapping("detector", source, source, needs=both)
        response = checks.finite_array(what, _bare_numbers(folder, source).squeeze(), both)
        options = []
        for candidate in (response, response.T):
            pairs = zip(both, candidate.shape, strict=True)
            first, second = (read_energies(folder, source, key, count) for key, count in pairs)
            options.append((first, second, candidate))
    if axes:
        options = options[axes[0] != "incident" :][:1]
    options = [(i, d, r) for i, d, r in options if r.shape == (len(i), len(d))]
    if len(options) == 2:
        # A pulse is seldom much higher than its photon's energy, and often lower.
        above = [r[d[None, :] > 1.2 * i[:, None] + 10].sum() for i, d, r in options]
        options = [
            o for o, a, other in zip(options, above, above[::-1], strict=True) if 5 * a < other
        ]
    if not options:
        raise InputError(
            f"Cannot match {what}, of shape {response.shape}, with its energies. Check their "
            "numbers, and state axes: [incident, detected] or [detected, incident]."
        )
    for grid in options[0][:2]:
        check_grid(what, grid, most_kev=2000, repeats=False)
    if response.min() < -1e-6 * response.max() or not response.any():
        raise InputError(f"{what} must hold pulses per photon: some, and none negative.")
    return TabulatedCounter(*options[0][:2], np.maximum(options[0][2], 0))


def _bare_numbers(folder: Folder, source: Mapping[str, Any]) -> Array:
    if not arrays.is_text(source):
        return read_array(folder, source)
    table = read_text_table(source, most_energies=MAX_ENERGIES)
    return table.take(table.data_columns).values
