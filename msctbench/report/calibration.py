"""The tables and the figure of a calibration."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from msctbench.checks import Array
from msctbench.files.atomic import replacing
from msctbench.physics.calibration import Calibration
from msctbench.physics.grids import cell_edges
from msctbench.physics.materials import Material
from msctbench.report.figures import style

FORMATS = (".png", ".pdf", ".svg")
Table = tuple[list[str], list[list[Any]]]


def material_table(calibration: Calibration) -> Table:
    slabs = calibration.slabs
    rows = zip(slabs.materials, slabs.densities_g_ml, calibration.densities_g_ml, strict=True)
    return ["slab material", "read as", "g/ml", "fitted g/ml"], [
        [entry.name, entry.describe(), float(given), float(fitted)] for entry, given, fitted in rows
    ]


def slab_table(calibration: Calibration) -> Table:
    """Each slab's errors, as root mean squares over the bins and cells."""
    errors = [_rms_percent(error, keep=-2) for error in _errors(calibration)]
    return ["slab", "nominal error (%)", "fitted (%)", "left out (%)"], [
        [calibration.slabs.label(n), *("" if np.isnan(value) else f"{value:.2f}" for value in row)]
        for n, row in enumerate(zip(*errors, strict=True))
    ]


def bin_table(calibration: Calibration) -> Table:
    """Each bin's mean energy, and its errors as root mean squares over the slabs and cells."""
    spectra = (calibration.nominal, calibration.mean_spectra)
    means_kev = [rows @ calibration.energies_kev / rows.sum(axis=1) for rows in spectra]
    errors = [_rms_percent(error, keep=-1) for error in _errors(calibration)]
    headers = ["bin", "nominal mean keV", "fitted keV", "nominal error (%)", "fitted (%)"]
    return [*headers, "left out (%)"], [
        [n, *(f"{value:.2f}" for value in row)]
        for n, row in enumerate(zip(*means_kev, *errors, strict=True), 1)
    ]


def uncertainty_table(calibration: Calibration, basis: Sequence[Material]) -> Table:
    """What the fit leaves open in each concentration, behind a thin and a thick object."""
    depths_mm = calibration.thickest_slab_mm * np.array([0.25, 0.5, 1])
    doubts = np.array([calibration.uncertainty(basis, mm) for mm in depths_mm])
    return ["uncertainty (%)", *(f"in {mm:.0f} mm of water" for mm in depths_mm)], [
        [entry.name, *(f"{100 * doubt:.2f}" for doubt in row)]
        for entry, row in zip(basis, doubts.T, strict=True)
    ]


def write_figure(
    path: Path, calibration: Calibration, object_mm: float | None, overwrite: bool
) -> Path:
    """The spectra, and the slabs' errors before and after. `object_mm` is in mm of water."""
    names = [f"bin {n + 1}" for n in range(len(calibration.nominal))]
    colours = [f"C{place}" for place in range(len(names))]
    water_mm = calibration.slab_water_mm
    with style.drawing(), replacing(path, overwrite) as partial:
        figure = Figure(figsize=(13, 4), layout="constrained")
        spectra, before, after = figure.subplots(1, 3)
        _draw_spectra(spectra, calibration, names, colours)
        panels = (
            (before, calibration.nominal_error, "Slabs against the nominal scanner"),
            (after, calibration.left_out_error, "Slabs left out, against a fit to the others"),
        )
        for panel, error, title in panels:
            percent = np.ma.masked_invalid(100 * np.expm1(error)).reshape(-1, *error.shape[-2:])
            for n, colour in enumerate(colours):
                mean, spread = percent[..., n].mean(axis=0), percent[..., n].std(axis=0)
                panel.errorbar(water_mm[:, n], mean, spread, fmt="o", ms=4, lw=0.8, color=colour)
            panel.axhline(0, color="0.6", lw=0.8, zorder=0)
            panel.set(title=title, xlabel="attenuation, in mm of water", ylabel="signal error (%)")
            if object_mm is not None:
                panel.axvline(object_mm, color="0.3", ls=":", label="the object's thickest rays")
                panel.legend()
        figure.savefig(partial, dpi=110)
    return path


def _draw_spectra(panel: Any, fit: Calibration, names: list[str], colours: list[str]) -> None:
    energies = fit.energies_kev
    widths = np.diff(cell_edges(energies))

    def per_kev(spectra: Array) -> Array:
        return 100 * spectra / spectra.sum(axis=-1, keepdims=True) / widths

    for n, (name, colour) in enumerate(zip(names, colours, strict=True)):
        panel.plot(energies, per_kev(fit.mean_spectra[n]), color=colour, label=name)
        panel.plot(energies, per_kev(fit.nominal[n]), color=colour, ls="--", lw=0.8)
        if fit.spectra.ndim == 3:
            low, high = np.quantile(per_kev(fit.spectra[:, n]), (0.05, 0.95), axis=0)
            panel.fill_between(energies, low, high, color=colour, alpha=0.2, lw=0)
    title = "Effective spectra: fitted, and nominal (dashed)"
    panel.set(title=title, xlabel="energy (keV)", ylabel="share of the bin's signal (% a keV)")
    panel.legend()


def _errors(calibration: Calibration) -> tuple[Array, Array, Array]:
    return calibration.nominal_error, calibration.error, calibration.left_out_error


def _rms_percent(error: Array, keep: int) -> Array:
    """Over all axes but one, and without the signals that were left out."""
    rows = np.moveaxis(np.expm1(error), keep, 0).reshape(error.shape[keep], -1)
    return 100 * np.sqrt(np.ma.masked_invalid(rows**2).mean(axis=1).filled(np.nan))
