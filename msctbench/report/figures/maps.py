"""Reconstructions side by side, on one scale for each material."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from msctbench.checks import Array
from msctbench.files.formats.pictures import display_range

# In inches.
_LABEL = 0.45
_BAR = 0.95
_TITLE = 0.5
_HEADING = 0.25
_GAP = 0.04
_LEAST_ROW = 0.8
_TITLE_LINES = 3  # that fit within `_TITLE` at full size
_ERROR_SHARE = 0.3  # of a material's scale: errors beyond it are plain in the maps themselves


def unit_of(reference: Array) -> tuple[str, float]:
    """The unit that suits a material, and its factor from g/ml."""
    return ("mg/ml", 1000.0) if display_range(reference)[1] < 0.2 else ("g/ml", 1.0)


def orthogonal_views(
    image: Array, voxel_mm: Sequence[float] = ()
) -> dict[str, tuple[Array, float]]:
    """The central planes of a (slice, row, col) volume by name, each with its height over width.

    z points up. A (row, col) image is its own single view, named "". `voxel_mm` has a spacing for
    each axis; without it voxels are cubes.
    """
    lengths = np.multiply(image.shape, voxel_mm if len(voxel_mm) else 1)
    if image.ndim == 2:
        return {"": (image, lengths[0] / lengths[1])}
    z, y, x = lengths
    slices, rows, columns = image.shape
    return {
        "axial": (image[slices // 2], y / x),
        "coronal": (image[::-1, rows // 2], z / x),
        "sagittal": (image[::-1, :, columns // 2], z / y),
    }


def voxel_of(arrays: Mapping[str, Array]) -> Sequence[float]:
    """The spacing stored with a run's images, if it has one for each axis."""
    return np.atleast_1d(arrays.get("voxel_mm", ())).tolist()


@dataclass(frozen=True)
class Strip:
    """A row of tiles on one scale."""

    label: str
    tiles: Sequence[Array]  # in `unit`
    aspect: float  # a tile's height over its width
    window: tuple[float, float]
    unit: str
    is_error: bool = False
    titles: Sequence[str] = ()
    heading: str = ""  # above the titles

    @property
    def headroom(self) -> float:
        return _TITLE * bool(self.titles) + _HEADING * bool(self.heading)


def comparison(
    columns: Mapping[str, Array],
    materials: Sequence[str],
    truth: Array | None,
    differences: bool = False,
    tile: float = 1.9,
    voxel_mm: Sequence[float] = (),
) -> Figure:
    """A column for the truth and each entry, a row for each material; then the rows of errors.

    A volume has a row for each of its three views, and errors for the axial one.
    """
    return draw(strips(columns, materials, truth, differences, voxel_mm), tile)


def strips(
    columns: Mapping[str, Array],
    materials: Sequence[str],
    truth: Array | None,
    differences: bool = False,
    voxel_mm: Sequence[float] = (),
) -> list[Strip]:
    shown = [*([] if truth is None else [("truth", truth)]), *columns.items()]
    values: list[Strip] = []
    errors: list[Strip] = []
    for m, material in enumerate(materials):
        reference = shown[0][1][m]
        unit, factor = unit_of(reference)
        low, high = (factor * end for end in display_range(reference))
        views = [orthogonal_views(factor * images[m], voxel_mm) for _, images in shown]
        for place, (view, (first, aspect)) in enumerate(views[0].items()):
            tiles = [own[view][0] for own in views]
            label = "\n".join(filter(None, [material, view]))
            values.append(Strip(label, tiles, aspect, (low, high), unit))
            if differences and truth is not None and place == 0:
                window = (-_ERROR_SHARE * high, _ERROR_SHARE * high)
                tiles = [picture - first for picture in tiles]
                errors.append(Strip(f"{material}\n− truth", tiles, aspect, window, unit, True))
    values[0] = replace(values[0], titles=[name for name, _ in shown])
    return values + errors


def draw(rows: Sequence[Strip], tile: float) -> Figure:
    """Strips one under the other, with tiles `tile` inches wide."""
    width = _LABEL + tile * max(len(row.tiles) for row in rows) + _BAR
    # A thin volume's side views still need room for their label and scale.
    slots = [max(tile * row.aspect, _LEAST_ROW) for row in rows]
    height = sum(slots) + sum(_GAP + row.headroom for row in rows)
    figure = Figure(figsize=(width, height))

    def axes(left: float, middle: float, across: float, tall: float) -> Any:
        bottom = middle - tall / 2
        return figure.add_axes((left / width, bottom / height, across / width, tall / height))

    top = height
    for row, slot in zip(rows, slots, strict=True):
        figure.text(_LABEL / width, (top - _HEADING) / height, row.heading, weight="bold")
        top -= row.headroom
        count = len(row.tiles)
        panel = axes(_LABEL, top - slot / 2, tile * count, tile * row.aspect)
        # One image a row draws many times faster than one a tile.
        picture = panel.imshow(
            np.hstack(row.tiles),
            cmap="RdBu_r" if row.is_error else "gray",
            vmin=row.window[0],
            vmax=row.window[1],
            extent=(0, count, 0, 1),
            aspect="auto",
            interpolation="antialiased",
        )
        panel.vlines(range(1, count), 0, 1, color="0.6" if row.is_error else "white", linewidth=1.5)
        panel.set_axis_off()
        panel.text(-0.03, 0.5, row.label, rotation=90, ha="right", va="center", ma="center")
        bar = axes(_LABEL + tile * count + 0.1, top - slot / 2, 0.1, slot - 0.2)
        figure.colorbar(picture, cax=bar, label=row.unit).ax.locator_params(nbins=4)
        _titles(panel, row.titles, tile)
        top -= slot + _GAP
    return figure


def _titles(panel: Any, names: Sequence[str], tile: float) -> None:
    """A long title is set smaller, since a cut one may read as its neighbour does."""
    for place, name in enumerate(names):
        for scale in (1, 0.85, 0.7, 0.55, 0.4):
            letters = int(14 * tile / scale)
            lines = [line for part in name.split("\n") for line in textwrap.wrap(part, letters)]
            if len(lines) * scale <= _TITLE_LINES:
                break
        size = scale * (5 + 2.5 * tile)
        panel.text(place + 0.5, 1.02, "\n".join(lines), ha="center", va="bottom", fontsize=size)
