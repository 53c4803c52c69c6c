"""Measured against true concentration, with the intervals of `measure`."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy
from scipy.stats import linregress

from msctbench.api import checked_case
from msctbench.assess import solving
from msctbench.assess.assessment import Assessment, panels
from msctbench.bench.scoring.regions import MG, RegionMeter
from msctbench.checks import Array
from msctbench.errors import Declined, InputError
from msctbench.reconstruction.intervals.measure import measure
from msctbench.report.figures import style
from msctbench.simulation.case import Case

_APART_POINTS = 3  # solvers' marks for one region are set side by side
_LEAST_SPAN = 0.1  # of the highest true value; over a narrower range a slope is only noise
_REMARK = (
    "A bar is a 95 % interval for the true mean. It comes from the data, so it need not hold the "
    "solver's dot: a hollow dot lies outside it."
)


def accuracy(solvers: solving.Solvers, case: Case) -> Assessment:
    """Each solver's mean in each of the case's regions against the true one, from one scan.

    `details["fit"]` has the straight line through those, for each solver and material. In place of
    a solver, a mapping may hold its finished maps.
    """
    case = checked_case(case)
    if not any(np.isfinite(region.g_ml).any() for region in case.regions):
        raise InputError(
            "This needs regions of known concentration. Use a phantom that has some, at a size "
            "that resolves them, or give the case's regions or the scan file's vials."
        )
    found, notes = solving.maps_of(solvers, case)
    tables = []
    for solver, images in found.items():
        bounds, own_notes = _intervals(case, images)
        notes += solving.warned(f"{solver}: {note}" for note in own_notes)
        tables.append(_means(solver, case, images).join(bounds))
    table = pd.concat(tables, ignore_index=True)
    measured = table["measured_mg_ml"]
    table["outside"] = (measured < table["low_mg_ml"]) | (measured > table["high_mg_ml"])
    known = table.dropna(subset="true_mg_ml")
    with style.drawing():
        figure = _figure(known)
    fit = pd.DataFrame(_fits(known))
    return Assessment("accuracy", table, figure, notes, {"fit": fit}, [_REMARK])


def _means(solver: str, case: Case, images: Array) -> pd.DataFrame:
    means = RegionMeter(case.regions).means(images)
    return pd.DataFrame(
        {
            "solver": solver,
            "region": region.name,
            "material": material,
            "true_mg_ml": MG * region.g_ml[m],
            "measured_mg_ml": MG * means[r, m],
        }
        for r, region in enumerate(case.regions)
        for m, material in enumerate(case.scan.materials)
    )


def _intervals(case: Case, images: Array) -> tuple[pd.DataFrame, list[str]]:
    """In the rows of `_means`, with what `measure` had to say. Empty if it declines the scan."""
    columns = {"low_g_ml": "low_mg_ml", "high_g_ml": "high_mg_ml"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            table = measure(case.scan, images, case.regions)
        except Declined as reason:
            empty = pd.DataFrame(columns=list(columns.values()), dtype=float)
            return empty, [f"there are no error bars. {reason}"]
    return MG * table[list(columns)].rename(columns=columns), [str(w.message) for w in caught]


def _fits(known: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for (solver, material), own in known.groupby(["solver", "material"], sort=False):
        true = own["true_mg_ml"].to_numpy()
        measured = own["measured_mg_ml"].to_numpy()
        line = linregress(true, measured) if np.ptp(true) > _LEAST_SPAN * abs(true).max() else None
        yield {
            "solver": solver,
            "material": material,
            "regions": len(own),
            "rmse_mg_ml": np.sqrt(np.mean((measured - true) ** 2)),
            "slope": line.slope if line else np.nan,
            "intercept_mg_ml": line.intercept if line else np.nan,
            "r_squared": line.rvalue**2 if line else np.nan,
        }


def _figure(known: pd.DataFrame) -> Figure:
    """For each material, measured against true, and below that their difference."""
    styles = style.line_styles(known["solver"])
    by_material = known.groupby("material", sort=False)
    figure, axes = panels(2, len(by_material), styles)
    for (values, errors), (material, rows) in zip(axes.T, by_material, strict=True):
        for place, (solver, own) in enumerate(rows.groupby("solver", sort=False)):
            shift = _APART_POINTS * (place - (len(styles) - 1) / 2)
            _marks(values, own, 0, shift, styles[str(solver)])
            _marks(errors, own, own["true_mg_ml"], shift, styles[str(solver)])
        lowest = rows["true_mg_ml"].min()
        values.axline((lowest, lowest), slope=1, color="0.5", linewidth=0.8, zorder=1)
        errors.axhline(0, color="0.5", linewidth=0.8, zorder=1)
        values.set(title=material, xlabel="true (mg/ml)", ylabel="measured (mg/ml)")
        errors.set(xlabel="true (mg/ml)", ylabel="measured − true (mg/ml)")
    figure.supxlabel("Bars: 95 % intervals from the data. Hollow: outside its bar.", size=8)
    return figure


def _marks(
    panel: Any, own: pd.DataFrame, baseline: Any, shift_points: float, look: Mapping[str, Any]
) -> None:
    true = own["true_mg_ml"]
    measured, low, high = (own[f"{name}_mg_ml"] - baseline for name in ("measured", "low", "high"))
    shifted = offset_copy(panel.transData, panel.figure, shift_points, units="points")
    colour = look["color"]
    panel.vlines(true, low, high, colour, linewidth=1, transform=shifted)
    faces = ["white" if outside else colour for outside in own["outside"]]
    panel.scatter(true, measured, 14, faces, edgecolors=colour, zorder=3, transform=shifted)
    # Shifted marks do not count towards the axes' limits.
    for ends in (measured, low, high):
        panel.update_datalim(np.column_stack([true, ends]))
    panel.margins(0.08)
    panel.autoscale_view()
