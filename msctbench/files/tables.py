"""Tables over energy: spectra, attenuation and detector response, each on its own grid."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files import arrays, delimited, numbers, units
from msctbench.files.spec import Folder, as_list, mapping
from msctbench.physics.detector import TabulatedCounter
from msctbench.physics.grids import cell_edges
from msctbench.physics.materials import Material, TabulatedMaterial, material

MAX_ENERGIES = 20_000
_ENERGY_HEADER = re.compile(r"energ|^e$|^e[\s_(\[/]|^[(\[]?[km]?ev[)\]]?$", re.I)
_TABLE_KEYS = ("energies", "energy_unit", "axes")


@dataclass(frozen=True)
class EnergyTable:
    name: str
    energies_kev: Array  # rising
    values: Array  # (column, energy), or (detector or view, column, energy)
    headers: list[str]
    preamble: str = ""
    varies_by: str | None = None


def read_spectra(folder: Folder, name: str, given: Any, more: Sequence[str] = ()) -> EnergyTable:
    """Photons in each energy cell, a column a bin. `photons` scales the sum over all of them."""
    source = folder.source(name, given, (*_TABLE_KEYS, "photons", "columns", *more))
    table = _read(folder, source, "bin")
    energies, values, headers = table.energies_kev, table.values, table.headers
    if "spekpy" in table.preamble.lower() and "columns" not in source:
        # Its second column is the characteristic part of the first.
        values, headers = values[:1], ["photons/keV"]
    if "columns" in source:
        chosen = [_column(table, column) for column in as_list(source["columns"])]
        values, headers = values[..., chosen, :], [headers[index] for index in chosen]
    _check_grid(table.name, energies, most_kev=800, repeats=False)
    if values.min() < 0 or not values.any():
        raise InputError(f"{table.name} must hold numbers of photons: some, and none negative.")
    widths = np.diff(cell_edges(energies))
    per = [units.density_unit(header) for header in headers]
    values = values * np.array([widths / units.KEV[u] if u else widths * 0 + 1 for u in per])
    if "photons" in source:
        total = values.sum(axis=(-1, -2)).max()
        values = values * (checks.positive("photons", source["photons"]) / total)
    known = energies >= 0.1  # a grid may start at zero, where there is no attenuation
    return EnergyTable(
        table.name, energies[known], values[..., known], headers, "", table.varies_by
    )


def read_attenuation(folder: Folder, given: Any, names: Sequence[str]) -> list[Material]:
    """The named materials, from the columns with their names, or in order if there are none."""
    source = folder.source("attenuation", given, (*_TABLE_KEYS, "unit", "density_g_ml", "columns"))
    table = _read(folder, source, "material")
    _check_grid(table.name, table.energies_kev, most_kev=np.inf, repeats=True)
    if table.varies_by:
        raise InputError(f"{table.name} can have only the axes energy and material.")
    columns = material_columns(table.name, table.headers, names, source.get("columns"))
    factors = attenuation_factors(table.name, source, table.headers, table.preamble, columns)
    found: list[Material] = []
    for name, column, factor in zip(names, columns, factors, strict=True):
        values = table.values[column] * factor
        known = (values > 0) & (table.energies_kev > 0)  # tables are padded with zeros
        if values.min() < 0 or not known.any() or not known[known.argmax() :][: known.sum()].all():
            raise InputError(f"{table.name}: {name}'s attenuation must be positive, with no gaps.")
        found.append(TabulatedMaterial(name, (), table.energies_kev[known], values[known]))
        _compare_with_xraydb(table.name, name, table.energies_kev[known], values[known])
    return found


def material_columns(
    what: str, headers: Sequence[str], names: Sequence[str], columns: Any
) -> list[int]:
    """Which column holds each material."""
    table = EnergyTable(what, np.empty(0), np.empty(0), list(headers))
    if columns is not None:
        if len(as_list(columns)) != len(names):
            raise InputError(f"columns of {what} needs one entry for each of {', '.join(names)}.")
        return [_column(table, column) for column in as_list(columns)]
    if any(headers) and len(headers) + len(names) > 2:
        return [_column(table, name) for name in names]
    if len(headers) != len(names):
        raise InputError(
            f"{what} has {len(headers)} unnamed columns for {len(names)} materials. Name them in a "
            "header, or list their numbers under `columns`."
        )
    return list(range(len(names)))


def attenuation_factors(
    what: str,
    source: Mapping[str, Any],
    headers: Sequence[str],
    preamble: str,
    columns: Sequence[int],
) -> Array:
    """For each column, the factor to 1/mm at 1 g/ml."""
    known, factors = units.PER_MASS | units.PER_LENGTH, []
    densities = source.get("density_g_ml")
    for position, column in enumerate(columns):
        found = units.attenuation_unit(headers[column])
        if not any(map(units.attenuation_unit, headers)):
            found = units.attenuation_unit(preamble)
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
    return np.array(factors)


def read_response(folder: Folder, given: Any) -> TabulatedCounter:
    """In a text file, a row starts with an energy, and the header holds the other axis's."""
    source = folder.source("detector", given, ("incident", "detected", "energy_unit", "axes"))
    what, both = str(source["file"]), ("incident", "detected")
    axes = arrays.axis_names("detector", source["axes"], both) if "axes" in source else None
    if arrays.is_text(source) and not set(both) <= set(source):
        table = delimited.read_delimited(source["file"], source.get("decimal"))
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
        response = checks.finite_array(
            what, arrays.open_stored(folder, source).read().squeeze(), both
        )
        options = []
        for candidate in (response, response.T):
            pairs = zip(both, candidate.shape, strict=True)
            first, second = (_energies(folder, source, key, count) for key, count in pairs)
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
        _check_grid(what, grid, most_kev=2000, repeats=False)
    if response.min() < -1e-6 * response.max() or not response.any():
        raise InputError(f"{what} must hold pulses per photon: some, and none negative.")
    return TabulatedCounter(*options[0][:2], np.maximum(options[0][2], 0))


def _read(folder: Folder, source: Mapping[str, Any], column_axis: str) -> EnergyTable:
    what, preamble, varies_by = str(source["file"]), "", None
    if arrays.is_text(source):
        table = delimited.read_delimited(source["file"], source.get("decimal"))
        values, headers, preamble = table.values.T, table.headers, table.preamble
    else:
        values = checks.finite_array(what, arrays.open_stored(folder, source).read())
        values, varies_by = _oriented(folder, source, values, column_axis)
        headers = [""] * values.shape[-2]
    if "energies" in source:
        energies = _energies(folder, source, "energies", values.shape[-1])
        if len(energies) != values.shape[-1]:
            raise InputError(f"{what} has {values.shape[-1]} rows for {len(energies)} energies.")
    else:
        at = next((i for i, header in enumerate(headers) if _ENERGY_HEADER.search(header)), 0)
        # An unnamed column of row numbers, as pandas writes.
        numbered = at == 1 and not headers[0] and (np.diff(values[0]) == 1).all()
        others = [i for i in range(int(numbered), len(headers)) if i != at]
        steps = np.diff(values[at])
        if (
            not others
            or varies_by
            or not (any(headers) or (steps >= 0).all() or (steps <= 0).all())
        ):
            raise InputError(
                f"{what} needs a column of energies, then the values. Or add `energies`: a "
                "variable's name, a list, or {start: 1, step: 1}."
            )
        energies = units.to_kev(what, values[at], headers[at], source.get("energy_unit"))
        values, headers = values[others], [headers[i] for i in others]
    if energies[0] > energies[-1]:  # reversed first, so that an edge's two rows stay in order
        energies, values = energies[::-1], values[..., ::-1]
    order = np.argsort(energies, kind="stable")
    return EnergyTable(what, energies[order], values[..., order], headers, preamble, varies_by)


def _oriented(
    folder: Folder, source: Mapping[str, Any], values: Array, column_axis: str
) -> tuple[Array, str | None]:
    """A binary table as ([detector or view,] column, energy)."""
    what = source["file"]
    if "axes" in source:
        known = ("detector", "view", column_axis, "energy")
        axes = arrays.axis_names(str(what), source["axes"], known)
        varying = [axis for axis in axes if axis in known[:2]]
        values = values if values.ndim == len(axes) else values.squeeze()
        if values.ndim != len(axes) or "energy" not in axes or len(varying) > 1:
            raise InputError(
                f"{what} has shape {values.shape}. Name each axis: energy, {column_axis}, and at "
                "most one of detector and view."
            )
        values = values.transpose([axes.index(axis) for axis in known if axis in axes])
        return (values if column_axis in axes else values[..., None, :]), next(iter(varying), None)
    values = np.atleast_2d(values.squeeze())
    # Tables have more energies than columns, unless the energies given say otherwise.
    fits = [values.shape[1] > values.shape[0], values.shape[0] > values.shape[1]]
    if "energies" in source and not _is_ramp(source["energies"]):
        count = len(_energies(folder, source, "energies", 0))
        fits = [values.shape[1] == count, values.shape[0] == count]
    if values.ndim != 2 or fits[0] == fits[1]:
        raise InputError(
            f"Cannot tell which axis of {what}, of shape {values.shape}, is energy. Add axes, such "
            f"as [energy, {column_axis}]."
        )
    return (values if fits[0] else values.T), None


def _is_ramp(given: Any) -> bool:
    return isinstance(given, Mapping) and "file" not in {str(key).lower() for key in given}


def _energies(folder: Folder, source: Mapping[str, Any], key: str, count: int) -> Array:
    """From a list, {start, step}, a file, or another variable of the table's own file."""
    given = source[key]
    if _is_ramp(given):
        ramp = mapping(key, given, ("start", "step"), needs=("start", "step"))
        given = checks.number("start", ramp["start"]) + checks.positive(
            "step", ramp["step"]
        ) * np.arange(count)
    elif isinstance(given, str) and not re.search(
        r"\.(np[yz]|mat|h5|csv|txt|tsv)(:|$)", given, re.I
    ):
        given = {"file": str(source["file"].absolute()), "variable": given}
    energies = arrays.read_vector(folder, key, given)
    return units.to_kev(str(source["file"]), energies, "", source.get("energy_unit"))


def _column(table: EnergyTable, wanted: Any) -> int:
    """By name, or by number from 1, not counting the energies."""
    if isinstance(wanted, int) and 1 <= wanted <= len(table.headers):
        return wanted - 1
    names = [units.without_unit(header) for header in table.headers]
    if names.count(name := units.without_unit(str(wanted))) != 1:
        raise InputError(
            f"{table.name} has no single column {wanted!r}. It has {len(names)}: "
            f"{', '.join(table.headers)}. Rename it, or list the columns to use under `columns`."
        )
    return names.index(name)


def _check_grid(what: str, energies: Array, most_kev: float, repeats: bool) -> None:
    steps = np.diff(energies)
    if len(energies) > MAX_ENERGIES:
        raise InputError(f"{what} has {len(energies):,} energies; the limit is {MAX_ENERGIES:,}.")
    if energies.max() > most_kev:
        raise InputError(f"{what} goes up to {energies.max():g} keV. Are its energies in eV?")
    if (steps < 0).any() or (not repeats and not steps.all()):
        at = energies[1:][steps <= 0][0]
        raise InputError(f"{what} lists {at:g} keV twice or out of order. Give each energy once.")


def _compare_with_xraydb(what: str, name: str, energies: Array, values: Array) -> None:
    """A wrong unit shows as a constant factor against the tabulated material of that name."""
    usual = (energies >= 20) & (energies <= 150)
    try:
        ratio = np.median(values[usual] / material(name).attenuation(energies[usual]))
    except (InputError, ValueError):  # not a known name, or no usual energy
        return
    if not 0.75 < ratio < 1.33:
        warnings.warn(
            f"{what} gives {name} {ratio:.3g} times its known attenuation at 1 g/ml. Check the "
            "table's unit and density_g_ml.",
            stacklevel=2,
        )
