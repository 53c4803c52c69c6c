"""The Cramér-Rao bound of a case, and solvers' noise against it."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from msctbench.assess import repeats, solving
from msctbench.assess.assessment import Assessment, panels
from msctbench.bench.scoring.regions import MG
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.reconstruction.bounds import cramer_rao
from msctbench.report.figures import style
from msctbench.scan import Scan
from msctbench.simulation.case import Case

_BOUND = "Cramér-Rao bound"
_LOOK = {"color": "black", "linestyle": "-"}


def bound(
    solvers: solving.Solvers,
    case: Case,
    scans: repeats.Scans = repeats.SCANS,
    unknowns: str | None = None,
) -> Assessment:
    """The least noise of an unbiased estimate of each region's mean, and each solver's noise.

    `solvers` may be an empty list. For `scans`, see `repeat`, and for `unknowns`,
    `mb.region_covariance`. `details["covariance"]` has the whole matrix of each region, and
    `details["rays"]` that of each ray in the first view.
    """
    case, truth = solving.with_truth(case, "Cramér-Rao bounds")
    if not case.regions:
        raise InputError("The case has no regions to bound. Give it some, or a phantom with some.")
    scan: Any = case.scan
    covariances = cramer_rao.region_covariance(scan, truth, case.regions, unknowns)
    table = pd.DataFrame(
        {"region": name, "material": material, "bound_sd_mg_ml": MG * np.sqrt(covariance[m, m])}
        for name, covariance in covariances.items()
        for m, material in enumerate(scan.materials)
    )
    notes = []
    if not isinstance(solvers, Sequence | Mapping) or len(solvers):
        found = repeats.repeat(solvers, case, scans)
        columns = ["solver", "region", "material", "bias_mg_ml", "mean_sd_mg_ml"]
        table = found.regions()[columns].merge(table)
        table["sd_over_bound"] = table["mean_sd_mg_ml"] / table["bound_sd_mg_ml"]
        error = np.hypot(table["mean_sd_mg_ml"], table["bias_mg_ml"])
        table["rmse_over_bound"] = error / table["bound_sd_mg_ml"]
        notes = found.notes
    rays = _first_view(scan, truth)
    regions = {name: MG**2 * covariance for name, covariance in covariances.items()}
    details = {
        "covariance": _entries("region", regions, scan.materials, "covariance_mg2_ml2"),
        "rays": _entries(
            "detector", dict(enumerate(rays)), scan.materials, "covariance_mm2_g2_ml2"
        ),
    }
    remark = (
        f"The bound is for estimates that are unbiased whatever the "
        f"{unknowns or cramer_rao.default_unknowns(scan)} hold. A solver with a prior can be less "
        "noisy, at the price of a bias."
    )
    with style.drawing():
        figure = _figure(table, rays, scan.materials)
    return Assessment("bound", table, figure, notes, details, [remark])


def _first_view(scan: Scan, truth: Array) -> Array:
    """(detector, material, material); of a cone, its middle row."""
    materials = len(scan.materials)
    rays = cramer_rao.ray_covariance(scan, truth)[0]
    rays = rays.reshape(-1, rays.shape[-3], materials, materials)
    return rays[len(rays) // 2]


def _entries(
    kind: str, matrices: Mapping[Any, Array], materials: Sequence[str], column: str
) -> pd.DataFrame:
    pairs = list(itertools.combinations_with_replacement(range(len(materials)), 2))
    return pd.DataFrame(
        {kind: name, "material": materials[m], "other": materials[n], column: matrix[m, n]}
        for name, matrix in matrices.items()
        for m, n in pairs
    )


def _figure(table: pd.DataFrame, rays: Array, materials: Sequence[str]) -> Figure:
    styles = style.line_styles(table.get("solver", []))
    has_rays = bool(np.isfinite(rays).any())  # under kV switching, no ray has a bound of its own
    figure, axes = panels(1 + has_rays, len(materials), {_BOUND: _LOOK, **styles})
    for m, (material, rows) in enumerate(table.groupby("material", sort=False)):
        _regions(axes[0, m], rows, styles)
        axes[0, m].set_title(f"{material}, means of regions")
        if has_rays:
            axes[1, m].plot(np.sqrt(rays[:, m, m]), **_LOOK)
            axes[1, m].set(xlabel="detector cell", ylabel="standard deviation (mm g/ml)")
            axes[1, m].set(title=f"{material}, rays of the first view", ylim=(0, None))
    if styles:
        figure.supxlabel("A dot is a solver's noise. Its line goes on to the RMS error.", size=8)
    return figure


def _regions(panel: Any, rows: pd.DataFrame, styles: style.Styles) -> None:
    bounds = rows.drop_duplicates("region")
    places = np.arange(len(bounds))
    panel.vlines(bounds["bound_sd_mg_ml"], places - 0.45, places + 0.45, **_LOOK)
    for index, (solver, look) in enumerate(styles.items()):
        own = rows[rows["solver"] == solver]
        heights = places + 0.7 * ((index + 0.5) / len(styles) - 0.5)
        noise = own["mean_sd_mg_ml"]
        panel.hlines(heights, noise, np.hypot(noise, own["bias_mg_ml"]), **look)
        panel.plot(noise, heights, "o", color=look["color"], markersize=3)
    panel.set_yticks(places, style.short_names(map(str, bounds["region"]), 16), size=7)
    panel.set(xlabel="standard deviation (mg/ml)", xlim=(0, None), ylim=(len(places) - 0.5, -0.5))
