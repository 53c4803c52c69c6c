"""The maps' values along a line."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import center_of_mass, map_coordinates

from msctbench import checks
from msctbench.api import checked_case
from msctbench.assess import solving
from msctbench.assess.assessment import Assessment, panels
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.pictures import display_range
from msctbench.report.figures import maps, style
from msctbench.scan import ImageScan, Scan
from msctbench.simulation.case import Case

_TRUTH = "truth"
_TRUTH_LOOK = {"color": "0.75", "linewidth": 4, "zorder": 1}
_SLACK_PIXELS = 1e-6  # for rounding


class _Grid:
    """Turns (x, y[, z]) in mm into ([slice,] row, col), and back."""

    def __init__(self, scan: Scan | ImageScan) -> None:
        self.shape = np.array(scan.image_shape[1:])
        self.voxel_mm = scan.geometry.voxel_mm if isinstance(scan, Scan) else (scan.pixel_mm,) * 2
        self.half_mm = (self.shape * self.voxel_mm / 2)[::-1]
        self._step_mm = np.array(self.voxel_mm, float)
        self._step_mm[-2] *= -1  # y points up, and rows count down

    def index(self, points_mm: Array) -> Array:
        return points_mm[..., ::-1] / self._step_mm + (self.shape - 1) / 2

    def point_mm(self, index: Array) -> Array:
        return ((index - (self.shape - 1) / 2) * self._step_mm)[..., ::-1]

    def checked(self, name: str, given: Any) -> Array:
        point = checks.finite_array(name, given, dtype=np.float64)
        if point.shape != self.shape.shape or (np.abs(point) > self.half_mm).any():
            axes = zip("xyz", self.half_mm, strict=False)
            limits = ", ".join(f"{axis} within ±{half:g}" for axis, half in axes)
            raise InputError(f"{name} must be a point of the image, in mm: {limits}.")
        return point


def profiles(
    solvers: solving.Solvers,
    case: Case | Scan | ImageScan,
    start_mm: Sequence[float] | None = None,
    end_mm: Sequence[float] | None = None,
) -> Assessment:
    """Each solver's maps, and the truth if there is one, along a line from (x, y[, z]) to another.

    By default, the line is the row through the case's first lesion, or else its first region, or
    else the middle. It is sampled once a pixel, by linear interpolation. In place of a solver, a
    mapping may hold its finished maps.
    """
    case = checked_case(Case(case, None) if isinstance(case, Scan | ImageScan) else case)
    grid = _Grid(case.scan)
    start, end = _ends(case, grid, start_mm, end_mm)
    found, notes = solving.maps_of(solvers, case)
    if case.truth is not None:
        if _TRUTH in found:
            raise InputError(f"{_TRUTH} is the name of the true maps. Give the solver another.")
        found = {_TRUTH: case.truth, **found}
    pixels = np.linalg.norm(grid.index(end) - grid.index(start))
    points_mm = np.linspace(start, end, int(np.ceil(pixels - _SLACK_PIXELS)) + 1)
    places = {
        "distance_mm": np.linalg.norm(points_mm - start, axis=1),
        **{f"{axis}_mm": values for axis, values in zip("xyz", points_mm.T, strict=False)},
    }
    indices = grid.index(points_mm).T
    table = pd.concat(
        [
            pd.DataFrame({"solver": solver, "material": material, **places}).assign(
                g_ml=map_coordinates(image, indices, np.float64, order=1, mode="nearest")
            )
            for solver, images in found.items()
            for material, image in zip(case.scan.materials, images, strict=True)
        ],
        ignore_index=True,
    )
    with style.drawing():
        figure = _figure(table, found, grid, points_mm)
    return Assessment("profiles", table, figure, notes)


def _ends(case: Case, grid: _Grid, start_mm: Any, end_mm: Any) -> tuple[Array, Array]:
    if start_mm is None and end_mm is None:
        regions = sorted(case.regions, key=lambda region: region.kind != "lesion")
        through = np.rint(center_of_mass(regions[0].mask)) if regions else grid.shape // 2
        first, last = (np.append(through[:-1], column) for column in (0, grid.shape[-1] - 1))
        return grid.point_mm(first), grid.point_mm(last)
    if start_mm is None or end_mm is None:
        raise InputError("Give both the start and the end of the line, or neither.")
    start = grid.checked("The line's start", start_mm)
    end = grid.checked("The line's end", end_mm)
    if np.array_equal(start, end):
        raise InputError("The line's start and end are the same point. Move one of them.")
    return start, end


def _figure(
    table: pd.DataFrame, found: Mapping[str, Array], grid: _Grid, points_mm: Array
) -> Figure:
    """For each material, the first map with the line drawn on it, and the profiles below."""
    styles = style.line_styles(found) | ({_TRUTH: _TRUTH_LOOK} if _TRUTH in found else {})
    shown, references = next(iter(found.items()))
    figure, axes = panels(2, len(references), styles)
    by_material = table.groupby("material", sort=False)
    for (picture, plot), reference, (material, rows) in zip(
        axes.T, references, by_material, strict=True
    ):
        _locate(picture, reference, grid, points_mm, f"{material}, {style.shorten(shown, 24)}")
        unit, factor = maps.unit_of(reference)
        for solver, own in rows.groupby("solver", sort=False):
            plot.plot(own["distance_mm"], factor * own["g_ml"], **styles[str(solver)])
        plot.set(xlabel="distance from the dot (mm)", ylabel=f"{material} ({unit})")
    return figure


def _locate(panel: Any, image: Array, grid: _Grid, points_mm: Array, title: str) -> None:
    """Of a volume, the slice through the line's middle."""
    low, high = display_range(image)
    if image.ndim == 3:
        middle_mm = points_mm.mean(axis=0)
        image = image[int(np.clip(np.rint(grid.index(middle_mm)[0]), 0, len(image) - 1))]
        title += f", z = {middle_mm[2]:.3g} mm"
    x, y = grid.half_mm[:2]
    panel.imshow(image, cmap="gray", vmin=low, vmax=high, extent=(-x, x, -y, y))
    panel.plot(*points_mm.T[:2], color="gold", linewidth=1, marker="o", markevery=[0])
    panel.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
    panel.grid(False)
