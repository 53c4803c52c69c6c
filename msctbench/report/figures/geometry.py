"""A picture of a geometry: the grid, the orbit, and the beam of the first view."""

import os
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle
from scipy.spatial import ConvexHull

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable
from msctbench.paths import user_path
from msctbench.projection.geometry import Beam, Geometry, ParallelBeam, VolumeBeam
from msctbench.projection.geometry.poses import Poses, centred
from msctbench.report.figures.style import drawing, save

_FORMATS = ("png", "pdf", "svg")
_SOURCE, _DETECTOR, _GRID = "#D55E00", "#0072B2", "0.25"
_COLUMNS = 17  # enough for an arc to look smooth
_MOST_DOTS = 2000
# A source farther than this many times the detector is off the page, and its rays look parallel.
_FAR = 50


def draw(
    geometry: Geometry, path: str | os.PathLike[str] | None = None, overwrite: bool = False
) -> Figure:
    """A beam from above, and a cone beam also from the side and as its source sees the detector.

    Returns a matplotlib figure. `path` saves it too, as .png, .pdf or .svg.
    """
    if not isinstance(geometry, Beam | VolumeBeam):
        raise InputError(f"Only a beam can be drawn, and this is a {type(geometry).__name__}.")
    if path is not None:
        path = user_path(path)
        checks.choice("picture format", path.suffix[1:], _FORMATS)
        check_writable([path], overwrite)
    with drawing():
        is_volume = isinstance(geometry, VolumeBeam)
        figure = Figure(figsize=(12, 4.8) if is_volume else (5.5, 6), layout="constrained")
        panels = figure.subplots(1, 3 if is_volume else 1, squeeze=False)[0]
        _scene(panels[0], geometry, [0, 1], "From above")
        figure.legend(loc="outside lower center", ncols=5 if is_volume else 2)
        if isinstance(geometry, VolumeBeam):
            beside = int(np.abs(geometry.poses.sources[0, :2]).argmax())
            _scene(panels[1], geometry, [beside, 2], "From the side")
            _shadow(panels[2], geometry)
        grid, rays = (
            " × ".join(map(str, s)) for s in (geometry.image_shape, geometry.sinogram_shape)
        )
        figure.suptitle(f"Grid {grid}; rays {rays} ({', '.join(geometry.sinogram_axes)})")
        if path is not None:
            save(figure, path.with_suffix(""), [path.suffix[1:]])
    return figure


def _scene(panel: Any, geometry: Beam | VolumeBeam, axes: list[int], title: str) -> None:
    sources, cells, starts = _places(geometry)
    half_mm = _half_mm(geometry)[axes]
    panel.add_patch(
        Rectangle(tuple(-half_mm), *2 * half_mm, fill=False, ec=_GRID, label="grid", zorder=3)
    )
    orbit = sources[:: 1 + len(sources) // _MOST_DOTS, axes]
    panel.plot(*orbit.T, ".", color=_SOURCE, markersize=2, label="source, in each view")
    beam = np.concatenate([cells, starts])[:, axes]
    outline = beam[ConvexHull(beam, qhull_options="QJ").vertices]
    panel.add_patch(Polygon(outline, color=_SOURCE, alpha=0.15, lw=0, label="beam of view 0"))
    panel.plot(*cells[:, axes].T, color=_DETECTOR, label="detector of view 0")
    panel.plot(*cells[0, axes], "o", color=_DETECTOR, label="its first cell")
    if len(sources) > 1 and axes == [0, 1]:
        later = sources[max(1, round(geometry.views_a_pixel / 24)) % len(sources), axes]
        arrow = {"arrowstyle": "-|>", "color": _SOURCE, "mutation_scale": 18}
        panel.annotate("", later, sources[0, axes], arrowprops=arrow)
    panel.set(title=title, xlabel=f"{'xyz'[axes[0]]} (mm)", ylabel=f"{'xyz'[axes[1]]} (mm)")
    if axes == [0, 1]:  # from the side, a clinical beam would be a line
        panel.set_aspect("equal", adjustable="datalim")


def _places(geometry: Beam | VolumeBeam) -> tuple[Array, Array, Array]:
    """(n, 3): the sources; the first view's detector, around its rim; and where its rays start."""
    poses = geometry.poses
    rim = _rim(poses[:1], geometry.detectors, getattr(geometry, "rows", 1))
    if isinstance(geometry, ParallelBeam):
        reach = 1.3 * geometry.corner_mm * poses.sources  # which are directions here
        return poses.centres - reach, rim + reach[0], rim - reach[0]
    back = poses.sources - poses.centres
    room_mm = np.linalg.norm(poses.centres[0]) + np.linalg.norm(_half_mm(geometry))
    if (distance_mm := np.linalg.norm(back[0])) < _FAR * room_mm:
        return poses.sources, rim, poses.sources[:1]
    back *= 2 * room_mm / distance_mm
    return poses.centres + back, rim, rim + back[0]


def _rim(first: Poses, detectors: int, rows: int) -> Array:
    """(point, 3) around the detector's edge, from its first cell's corner and back."""
    middle = first.middle_row_mm(centred(_COLUMNS) * detectors / (_COLUMNS - 1))[0]
    half = first.row_steps[0] * rows / 2
    return np.concatenate([middle - half, middle[::-1] + half, middle[:1] - half])


def _shadow(panel: Any, geometry: VolumeBeam) -> None:
    """The grid's edges on the detector, in the view that looks most squarely at its centre."""
    poses = geometry.poses
    aside = np.abs(poses.locate(np.zeros((1, 1, 3)))[1][:, 0]).round()
    view = int(np.nan_to_num(aside, nan=np.inf).argmin())
    rows, detectors = geometry.rows, geometry.detectors
    panel.add_patch(Rectangle((-0.5, -0.5), detectors, rows, color=_DETECTOR, alpha=0.15, lw=0))
    along = np.linspace(-1, 1, _COLUMNS)
    for axis in range(3):
        for corner in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
            edge = np.insert(np.tile(corner, (_COLUMNS, 1)).astype(float), axis, along, axis=1)
            across, up = poses[view : view + 1].locate(edge[None] * _half_mm(geometry))
            panel.plot(across[0] + (detectors - 1) / 2, up[0] + (rows - 1) / 2, color=_GRID, lw=0.8)
    panel.plot(0, 0, "o", color=_DETECTOR)
    panel.set(title=f"The grid's shadow in view {view}", xlabel="detector", ylabel="row")


def _half_mm(geometry: Geometry) -> Array:
    """Half the grid's extent in x, y and z."""
    half_mm = np.multiply(geometry.image_shape, geometry.voxel_mm)[::-1] / 2
    return np.append(half_mm, 0)[:3]
