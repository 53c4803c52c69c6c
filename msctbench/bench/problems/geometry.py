"""The `geometry` config group: a scan file's `geometry` entry, with defaults for its sampling."""

import math
from pathlib import Path
from typing import Any

from msctbench import checks
from msctbench.files.spec import Folder, mapping
from msctbench.files.specs import geometry_spec
from msctbench.projection.geometry import Beam, paper_sampling
from msctbench.projection.geometry.base import plane_shape
from msctbench.scan import check_memory

# What the defaults follow from. Every other key is the scan file's.
_OWN_KEYS = ("name", "field_mm", "height_mm", "view_fraction")
_LEAST_SIZE = 8
# A cone beam's default sampling: 180 views of 192² at size 128.
_CONE_VIEWS_A_PIXEL, _CONE_CELLS_A_PIXEL = 180 / 128, 1.5
_WIDEST_SINE = 0.999  # of half the fan. A source within the image is refused by the geometry.


def build_geometry(given: Any, bins: int, materials: int) -> Beam:
    known = (*geometry_spec.ORBIT_KEYS, *_OWN_KEYS)
    spec = mapping("geometry", given, known, ("type", "size", "field_mm", "arc_deg"))
    kind = checks.choice("geometry.type", spec["type"], geometry_spec.BEAMS)
    side = max(plane_shape(spec["size"], "geometry.size", _LEAST_SIZE))
    spec.setdefault("pixel_mm", _length(spec, "field_mm") / side)
    _add_counts(spec, side)
    _add_cell_width(spec)
    if kind == "cone":
        _add_volume(spec, side)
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


def _add_counts(spec: dict[str, Any], side: int) -> None:
    views, detectors = paper_sampling(side)
    if spec["type"] == "cone":
        views, detectors = round(_CONE_VIEWS_A_PIXEL * side), round(_CONE_CELLS_A_PIXEL * side)
    fraction = checks.positive("geometry.view_fraction", spec.get("view_fraction", 1))
    views = math.ceil(views * fraction)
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
    """The rows see the whole height of the cylinder that the volume holds, also its near side."""
    field_mm = spec["field_mm"]
    spec.setdefault("height_mm", field_mm)
    height_mm = _length(spec, "height_mm")
    cubes = max(1, round(side * height_mm / field_mm))
    spec["slices"] = checks.whole("geometry.slices", spec.get("slices", cubes))
    spec.setdefault("slice_mm", height_mm / spec["slices"])
    rows = round(_CONE_CELLS_A_PIXEL * spec["slices"])
    spec["rows"] = checks.whole("geometry.rows", spec.get("rows", rows))
    near_side_mm = spec["source_origin_mm"] - field_mm / 2
    if near_side_mm > 0:
        seen_mm = height_mm * spec["source_detector_mm"] / near_side_mm
        spec.setdefault("row_mm", seen_mm / spec["rows"])


def _length(spec: dict[str, Any], key: str) -> float:
    return checks.positive(f"geometry.{key}", spec.get(key))
