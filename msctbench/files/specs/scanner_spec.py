"""Scanners and materials from plain data, as in a scan file or the `spectrum` config group."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.spec import Folder, as_list, mapping, word
from msctbench.files.specs.detector_spec import read_detector
from msctbench.files.tables.attenuation import read_attenuation
from msctbench.files.tables.spectra import read_spectra
from msctbench.physics.detector import TabulatedCounter
from msctbench.physics.grids import cell_edges
from msctbench.physics.materials import Material, TabulatedMaterial, attenuation_table, material
from msctbench.physics.models.spectral import material_names
from msctbench.physics.scanner import Scanner, TabulatedSource
from msctbench.physics.sensor import EfficiencyCurve, Layer, slab
from msctbench.physics.tube import Tube

_NEGLIGIBLE = 1e-3  # share of a bin's photons that a table may fail to cover
_USUAL_CSI_MM = 0.6
_NOTABLE = 0.02  # change in a material's mean attenuation


def build_scanner(
    folder: Folder, tubes: Any, detector: Any, thresholds: Any, dose: float = 1.0
) -> Scanner:
    sources = [source for entry in as_list(tubes) for source in _sources(folder, entry)]
    counter, layers = read_detector(folder, detector)
    grid = _common_grid(sources)
    if counter is not None and not thresholds:
        raise InputError("A photon-counting detector needs thresholds: each bin's lowest keV.")
    scanner = Scanner(sources, grid, counter, as_list(thresholds or []), dose, layers)
    if isinstance(counter, TabulatedCounter):
        low, high = cell_edges(counter.incident_kev)[[0, -1]]
        reaching = scanner.incident(grid) * (grid >= min(scanner.thresholds_kev))
        _check_covered("The detector response", grid, reaching, low, high)
    for layer in layers:
        if isinstance(layer.sensor, EfficiencyCurve) and len(layer.sensor.energies_kev) > 1:
            low, high = cell_edges(layer.sensor.energies_kev)[[0, -1]]
            _check_covered("The detector's efficiency", grid, scanner.spectra(grid), low, high)
    return scanner


def build_materials(folder: Folder, specs: Any, attenuation: Any = None) -> list[Material]:
    """From xraydb, or with `attenuation` from the user's table (or one table a material)."""
    if isinstance(specs, str | Mapping) or not specs:
        raise InputError(f"materials must be a list, such as [iodine, water], not {specs!r}.")
    found = [material(spec) for spec in specs]
    names = material_names([entry.name for entry in found])
    if attenuation is None:
        return found
    if not isinstance(attenuation, list):
        return read_attenuation(folder, attenuation, found)
    if len(attenuation) != len(names):
        raise InputError(f"attenuation lists {len(attenuation)} files for {len(names)} materials.")
    return [read_attenuation(folder, f, [n])[0] for f, n in zip(attenuation, found, strict=True)]


def warn_of_missing_sensor(scanner: Scanner, basis: Sequence[Material]) -> None:
    """For measured data: no real integrating detector absorbs every photon, and it matters."""
    if scanner.counter is not None or scanner.layers:
        return
    grid = scanner.energies_kev
    usual = dataclasses.replace(scanner, layers=[Layer(slab("CsI", _USUAL_CSI_MM))])
    attenuation = attenuation_table(basis, grid)
    assumed, likely = (
        spectra @ attenuation / spectra.sum(axis=1, keepdims=True)
        for spectra in (scanner.spectra(grid), usual.spectra(grid))
    )
    change = np.abs(likely / assumed - 1).max(axis=0)
    if change.max() > _NOTABLE:
        warnings.warn(
            f"`integrating` with no sensor absorbs every photon. A real one does not: "
            f"{_USUAL_CSI_MM} mm of CsI would change the attenuation of "
            f"{basis[change.argmax()].name} by {100 * change.max():.0f} %, and the maps by more. "
            "Name the sensor, as in detector: {type: integrating, material: CsI, thickness_mm: "
            f"{_USUAL_CSI_MM}}}, or add a `calibration`. If the spectra include the sensor, add "
            "efficiency: 1.",
            stacklevel=2,
        )


def check_tables_cover(materials: Sequence[Material], energies_kev: Array, spectra: Array) -> None:
    for entry in materials:
        if isinstance(entry, TabulatedMaterial):
            low, high = entry.range_kev
            _check_covered(f"The attenuation of {entry.name}", energies_kev, spectra, low, high)


def _check_covered(what: str, energies: Array, spectra: Array, low: float, high: float) -> None:
    outside = (energies < low) | (energies > high)
    if (spectra[..., outside].sum(axis=-1) > _NEGLIGIBLE * spectra.sum(axis=-1)).any():
        used = energies[spectra.reshape(-1, len(energies)).any(axis=0)]
        raise InputError(
            f"{what} covers {max(low, 0):.4g} to {high:.4g} keV, and the photons run from "
            f"{used[0]:g} to {used[-1]:g} keV. Extend the table, or check both energy units."
        )


def _names_a_file(entry: Any) -> bool:
    return isinstance(entry, Mapping) and "file" in map(word, entry)


def _sources(folder: Folder, entry: Any) -> list[Tube | TabulatedSource]:
    if isinstance(entry, str) or _names_a_file(entry):
        table = read_spectra(folder, "tube", entry)
        if table.varies_by:
            raise InputError(
                "Spectra that vary by detector or view go under `spectra`, not `tube`."
            )
        return [TabulatedSource(table.energies_kev, column) for column in table.values]
    keys = [field.name for field in dataclasses.fields(Tube)]
    return [Tube(**mapping("tube", entry, keys, needs=["kvp"]))]


def _common_grid(sources: Sequence[Tube | TabulatedSource]) -> Array:
    """The tables' own grid if they share one. Else whole keV, to 150 as in the paper, or beyond."""
    grids = [source.energies_kev for source in sources if isinstance(source, TabulatedSource)]
    if len(grids) == len(sources) > 0 and all(np.array_equal(grid, grids[0]) for grid in grids):
        return grids[0]
    tops = [cell_edges(grid)[-1] for grid in grids]
    tops += [source.kvp for source in sources if isinstance(source, Tube)]
    return np.arange(1.0, np.ceil(max([150, *tops])) + 1)
