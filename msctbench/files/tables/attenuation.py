"""Users' attenuation tables, in any unit that they state."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.spec import Folder, as_list
from msctbench.files.tables import units
from msctbench.files.tables.energy_table import TABLE_KEYS, check_grid, read_table
from msctbench.files.tables.source import find_column, table_source, warn_of_no_effect
from msctbench.physics.materials import Material, TabulatedMaterial, material


def read_attenuation(
    folder: Folder, given: Any, materials: Sequence[Material | str]
) -> list[Material]:
    """The materials, from the columns with their names, or in order if there are none."""
    source = table_source(folder, "attenuation", given, (*TABLE_KEYS, "unit", "density_g_ml"))
    expected = [material(entry) for entry in materials]
    names = [entry.name for entry in expected]
    what = str(source["file"])
    _check_columns(what, names, source.get("columns"))
    table = read_table(
        folder, source, "material", lambda headers: material_columns(what, headers, names, None)
    )
    check_grid(table.name, table.energies_kev, most_kev=np.inf, repeats=True)
    if table.varies_by:
        raise InputError(f"{table.name} can have only the axes energy and material.")
    columns = range(len(names))
    factors = attenuation_factors(table.name, source, table.headers, table.preamble, columns)
    found: list[Material] = []
    for entry, values in zip(expected, table.values * factors[:, None], strict=True):
        name = entry.name
        known = (values > 0) & (table.energies_kev > 0)  # tables are padded with zeros
        if values.min() < 0 or not known.any() or not known[known.argmax() :][: known.sum()].all():
            raise InputError(f"{table.name}: {name}'s attenuation must be positive, with no gaps.")
        found.append(TabulatedMaterial(name, (), table.energies_kev[known], values[known], entry))
        _compare_with_xraydb(table.name, entry, table.energies_kev[known], values[known])
    return found


def material_columns(
    what: str, headers: Sequence[str], names: Sequence[str], columns: Any
) -> list[int]:
    """Which column holds each material."""
    if columns is not None:
        _check_columns(what, names, columns)
        return [find_column(what, headers, column) for column in as_list(columns)]
    if any(headers) and len(headers) + len(names) > 2:
        return [find_column(what, headers, name) for name in names]
    if len(headers) != len(names):
        raise InputError(
            f"{what} has {len(headers)} unnamed columns for {len(names)} materials. Name them in a "
            "header, or list their numbers under `columns`."
        )
    return list(range(len(names)))


def _check_columns(what: str, names: Sequence[str], columns: Any) -> None:
    if columns is not None and len(as_list(columns)) != len(names):
        raise InputError(f"columns of {what} needs one entry for each of {', '.join(names)}.")


def attenuation_factors(
    what: str,
    source: Mapping[str, Any],
    headers: Sequence[str],
    preamble: str,
    columns: Sequence[int],
) -> Array:
    """For each column, the factor to 1/mm at 1 g/ml."""
    known, factors = units.PER_MASS | units.PER_LENGTH, []
    per_length = False
    densities = source.get("density_g_ml")
    for position, column in enumerate(columns):
        found = units.attenuation_unit(headers[column])
        if not any(map(units.attenuation_unit, headers)):
            found = _unit_above(preamble, stated="unit" in source)
        unit = units.agreed(what, "unit", source.get("unit"), found, known)
        if unit is None:
            raise InputError(
                f"{what} does not state its unit. Put it in the header, as in 'water (cm2/g)', or "
                f"add `unit` beside the file's name: one of {', '.join(known)}."
            )
        if unit in units.PER_MASS:
            factors.append(known[unit])
        elif densities is None:
            raise InputError(
                f"{what} is in {unit}, which depends on density. Add density_g_ml: the density at "
                "which each material is tabulated (1 if the table is per g/ml)."
            )
        else:
            density = checks.per_material("density_g_ml", densities, len(columns), zero=False)
            factors.append(known[unit] / density[position])
            per_length = True
    if not per_length:
        warn_of_no_effect(source, "density_g_ml", "its values are per mass already")
    return np.array(factors)


def _unit_above(preamble: str, stated: bool) -> str | None:
    """The unit that the titles name, if they name just one. A stated unit outranks a comment."""
    lines = [line for line in preamble.split("\n") if not (stated and line.startswith("#"))]
    found = {units.attenuation_unit(word) for line in lines for word in re.split("[,;\t]", line)}
    found.discard(None)
    return found.pop() if len(found) == 1 else None


def _compare_with_xraydb(what: str, entry: Material, energies: Array, values: Array) -> None:
    """A wrong unit shows as a constant factor against the tabulated material of that name."""
    usual = (energies >= 20) & (energies <= 150)
    try:
        ratio = np.median(values[usual] / entry.attenuation(energies[usual]))
    except (InputError, ValueError):  # not a known name, or no usual energy
        return
    if not 0.75 < ratio < 1.33:
        warnings.warn(
            f"{what} gives {entry.name} {ratio:.3g} times its known attenuation at 1 g/ml. "
            "Check the table's unit and density_g_ml.",
            stacklevel=2,
        )
