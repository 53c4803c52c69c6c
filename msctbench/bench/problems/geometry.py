"""The `geometry` config group: a scan file's `geometry` entry, with defaults for its sampling."""

import math
from pathlib import Path
from typing import Any

from msctbench import checks
from msctbench.errors import InputError
from msctbench.files.spec import Folder, mapping
from msctbench.files.specs import geometry_spec
from msctbench.projection.geometry import Beam, paper_sampling
from msctbench.projection.geometry.base import plane_shape
from msctbench.scan import check_memory

# What the defaults follow from. Every other key is the scan file's.
_OWN_KEYS = ("name", "field_mm", "height_mm", "view_fraction", "pitch")
_LEAST_SIZE = 8
# A cone beam's default sampling: 180 views of 192² at size 128.
_CONE_VIEWS_A_PIXEL, _CONE_CELLS_A_PIXEL = 180 / 128, 1.5
_HELIX_ROWS_A_SLICE = 0.25  # five turns at a pitch of 1
_WIDEST_SINE = 0.999  # of half the fan. A source within the image is refused by the geometry.


def build_geometry(given: Any, bins: int, materials: int) -> Beam:
    known = (*geometry_spec.KEYS["cone"], *_OWN_KEYS)
    spec = mapping("geometry", given, known, ("type", "size", "field_mm"))
    kind = checks.choice("geometry.type", spec["type"], geometry_spec.BEAMS)
    side = max(plane_shape(spec["size"], "geometry.size", _LEAST_SIZE))
    spec.setdefault("pixel_mm", _length(spec, "field_mm") / side)
    turns = 1.0
    if kind == "cone":
        _add_volume(spec, side)
        if "pitch" in spec:
            turns = _add_helix(spec)
        else:
            _add_rows(spec)
    elif "pitch" in spec:
        raise InputError(f"A {kind} beam has no geometry.pitch. Choose geometry=helix.")
    _add_counts(spec, side, turns)
    _add_cell_width(spec)
    counts = spec["views"], spec["detectors"], spec.get("rows", 1)
    check_memory(side, math.prod(counts), bins, materials, spec.get("slices", 1))
    geometry = geometry_spec.build_geometry(Folder(Path()), _entry(spec), *counts)
    assert isinstance(geometry, Beam)
    return geometry


def _entry(spec: dict[str, Any]) -> dict[str, Any]:
    """A config that changes its parent's `type` inherits keys that it has no use for."""
    keys = geometry_spec.KEYS[spec["type"]]
    return {
        key: value
        for key, value in spec.items()
        if key in keys or (value and key not in (*_OWN_KEYS, *geometry_spec.DISTANCES))
    }


def _add_counts(spec: dict[str, Any], side: int, turns: float) -> None:
    views, detectors = paper_sampling(side)
    if spec["type"] == "cone":
        views, detectors = round(_CONE_VIEWS_A_PIXEL * side), round(_CONE_CELLS_A_PIXEL * side)
    fraction = checks.positive("geometry.view_fraction", spec.get("view_fraction", 1))
    views = math.ceil(views * fraction * turns)
    if spec["type"] == "fan":
        views += -views % 4  # the projector then traces four quarter turns at once
    spec["views"] = checks.whole("geometry.views", spec.get("views", views), 2)
    spec["detectors"] = checks.whole("geometry.detectors", spec.get("detectors", detectors), 2)


def _add_cell_width(spec: dict[str, Any]) -> None:
    """The end cells see the corners of the field."""
    half_mm = _length(spec, "field_mm") / math.sqrt(2)
    if spec["type"] != "parallel":
        near_mm, far_mm = (_length(spec, key) for key in geometry_spec.DISTANCES)
        half_angle = math.asin(min(half_mm / near_mm, _WIDEST_SINE))
        half_mm = far_mm * (half_angle if spec.get("curved") else math.tan(half_angle))
    spec.setdefault("detector_mm", 2 * half_mm / (spec["detectors"] - 1))


def _add_volume(spec: dict[str, Any], side: int) -> None:
    spec.setdefault("height_mm", spec["field_mm"])
    height_mm = _length(spec, "height_mm")
    cubes = max(1, round(side * height_mm / spec["field_mm"]))
    spec["slices"] = checks.whole("geometry.slices", spec.get("slices", cubes))
    spec.setdefault("slice_mm", height_mm / spec["slices"])


def _add_rows(spec: dict[str, Any]) -> None:
    """They see the whole height of the cylinder that the volume holds, also at its near side."""
    rows = round(_CONE_CELLS_A_PIXEL * spec["slices"])
    spec["rows"] = checks.whole("geometry.rows", spec.get("rows", rows))
    near_mm, far_mm = (_length(spec, key) for key in geometry_spec.DISTANCES)
    if (near_side_mm := near_mm - spec["field_mm"] / 2) > 0:
        spec.setdefault("row_mm", spec["height_mm"] * far_mm / near_side_mm / spec["rows"])


def _add_helix(spec: dict[str, Any]) -> float:
    """A row is a slice high at the axis, and the beam moves from clear of the volume's one end to
    clear of the other. Returns the number of turns.
    """
    rows = max(2, round(_HELIX_ROWS_A_SLICE * spec["slices"]))
    spec["rows"] = checks.whole("geometry.rows", spec.get("rows", rows))
    near_mm, far_mm = (_length(spec, key) for key in geometry_spec.DISTANCES)
    spec.setdefault("row_mm", _length(spec, "slice_mm") * far_mm / near_mm)
    beam_mm = spec["rows"] * _length(spec, "row_mm") * near_mm / far_mm
    spec.setdefault("feed_mm", checks.number("geometry.pitch", spec["pitch"]) * beam_mm)
    if not (feed_mm := checks.number("geometry.feed_mm", spec["feed_mm"])):
        raise InputError("A helix needs a pitch other than 0. For a circle, choose geometry=cone.")
    spec.setdefault("arc_deg", 360 * (spec["height_mm"] + beam_mm) / abs(feed_mm))
    turns = _length(spec, "arc_deg") / 360
    spec.setdefault("start_z_mm", -feed_mm * turns / 2)
    return turns


def _length(spec: dict[str, Any], key: str) -> float:
    return checks.positive(f"geometry.{key}", spec.get(key))
