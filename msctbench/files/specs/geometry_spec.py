"""A geometry from its entry, and back. Scan files and the `geometry` config group share it."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.errors import InputError
from msctbench.files.formats.arrays import read_vector
from msctbench.files.formats.sparse import read_sparse
from msctbench.files.spec import Folder, mapping, word
from msctbench.files.specs.rtk_geometry import read_rtk_orbit
from msctbench.projection.geometry import (
    Beam,
    FanBeam,
    Geometry,
    ParallelBeam,
    SystemMatrix,
    even_angles_deg,
)
from msctbench.projection.geometry.cone import ConeBeam

BEAMS: dict[str, type[Beam]] = {"parallel": ParallelBeam, "fan": FanBeam, "cone": ConeBeam}
_GRID = ("type", "size", "pixel_mm", "views", "detectors")
_BEAM = (*_GRID, "detector_mm", "offset_mm", "arc_deg", "start_deg", "angles_deg", "rotation")
DISTANCES = ("source_origin_mm", "source_detector_mm")
_FAN = (*DISTANCES, "curved")
_CONE = ("slices", "slice_mm", "rows", "row_mm", "row_offset_mm")
KEYS = {
    "parallel": _BEAM,
    "fan": (*_BEAM, *_FAN),
    "cone": (*_BEAM, *_FAN, *_CONE, "rtk_xml"),
    "matrix": (*_GRID, "matrix", "pixel_order", "length_unit"),
}
ORBIT_KEYS = tuple(key for key in KEYS["cone"] if key != "rtk_xml")  # those of any named beam
_NEEDS = {
    "parallel": ("detector_mm",),
    "fan": ("detector_mm", *DISTANCES),
    "cone": ("detector_mm", "slices"),
    "matrix": ("matrix",),
}
_ORBIT = (*_FAN, "arc_deg", "start_deg", "angles_deg", "rotation")  # what RTK's file gives
_OTHER_ORBITS = ("helix", "helical", "spiral", "saddle", "laminography", "tomosynthesis")
_MM = {"mm": 1.0, "cm": 10.0}


def build_geometry(
    folder: Folder, given: Any, views: int, detectors: int, rows: int | None = None
) -> Geometry:
    """`views`, `detectors` and a cone's `rows` are the data's; the entry may repeat them."""
    kind = _kind(given)
    spec = mapping(f"a {kind} geometry", given, KEYS[kind], ["size", "pixel_mm", *_NEEDS[kind]])
    counts = {"views": views, "detectors": detectors}
    if kind == "cone":
        if rows is None:
            raise InputError("A cone beam needs data with detector rows. Name `row` in `axes`.")
        counts["rows"] = rows
    for name, count in counts.items():
        if checks.whole(name, spec.get(name, count)) != count:
            found = " by ".join(f"{number} {axis}" for axis, number in counts.items())
            raise InputError(
                f"geometry says {spec[name]} {name}, and the data have {count} ({found}). "
                "Check the order of `axes`."
            )
    if kind == "matrix":
        return _system_matrix(folder, spec, views, detectors)
    arguments = {name: spec[name] for name in _stated_fields(kind) if name in spec}
    arguments |= {name: count for name, count in counts.items() if name != "views"}
    if "rtk_xml" in spec:
        return ConeBeam(**arguments | _rtk_orbit(folder, spec, views))
    if kind == "cone":
        mapping("a cone geometry without rtk_xml", given, KEYS[kind], DISTANCES)
    return BEAMS[kind](**arguments, angles_deg=_angles(folder, spec, views))


def describe_geometry(geometry: Beam) -> dict[str, Any]:
    """The entry that `build_geometry` reads back as this geometry."""
    kind = next(kind for kind, beam in BEAMS.items() if isinstance(geometry, beam))
    entry = {"type": kind, "views": geometry.views}
    entry |= {name: getattr(geometry, name) for name in _stated_fields(kind)}
    if isinstance(geometry.size, tuple):
        entry["size"] = list(geometry.size)
    if entry.get("curved") is False:
        del entry["curved"]  # so that every release can read a flat fan
    angles = geometry.angles_deg
    arc = round(float(np.ptp(angles)) * len(angles) / max(len(angles) - 1, 1), 9)
    if arc > 0 and np.array_equal(angles, even_angles_deg(len(angles), arc, angles[0])):
        return entry | {"arc_deg": arc, "start_deg": float(angles[0])}
    return entry | {"angles_deg": angles.tolist()}


def _kind(given: Any) -> str:
    stated = given.get("type") if isinstance(given, Mapping) else None
    if any(orbit in str(stated).lower() for orbit in _OTHER_ORBITS):
        raise InputError(f"We cannot model a {stated} scan: the orbit must be a circle.")
    every_key = dict.fromkeys(key for keys in KEYS.values() for key in keys)
    kind = mapping("geometry", given, every_key, ["type"])["type"]
    return checks.choice("geometry type", str(word(kind)).removesuffix("_beam"), KEYS)


def _stated_fields(kind: str) -> list[str]:
    """The arguments of a beam that an entry gives under the same name, and as they are."""
    return [field.name for field in fields(BEAMS[kind]) if field.name != "angles_deg"]


def _rtk_orbit(folder: Folder, spec: dict[str, Any], views: int) -> dict[str, Any]:
    if twice := [key for key in _ORBIT if key in spec]:
        raise InputError(f"rtk_xml gives the orbit, so remove {', '.join(twice)} from geometry.")
    path = folder.find(spec["rtk_xml"])
    orbit = read_rtk_orbit(path)
    if len(orbit["angles_deg"]) != views:
        raise InputError(
            f"{path} has {len(orbit['angles_deg'])} projections, and the data have {views} views. "
            "Check the order of `axes`."
        )
    # RTK adds its offsets to the projection images' own coordinates, whose centre the entry gives.
    for name in ("offset_mm", "row_offset_mm"):
        orbit[name] += checks.number(name, spec.get(name, 0.0))
    return orbit


def _angles(folder: Folder, spec: dict[str, Any], views: int) -> checks.Array:
    if ("arc_deg" in spec) == ("angles_deg" in spec):
        raise InputError("geometry needs either arc_deg (for evenly spaced views) or angles_deg.")
    if "arc_deg" in spec:
        angles = even_angles_deg(views, checks.positive("arc_deg", spec["arc_deg"]))
    else:
        angles = read_vector(folder, "angles_deg", spec["angles_deg"])
        if len(angles) != views:
            raise InputError(
                f"angles_deg has {len(angles)} values for {views} views. Check `axes`."
            )
        if views > 7 and np.ptp(angles) <= 2 * np.pi:
            raise InputError(
                f"angles_deg spans only {np.ptp(angles):.3g}. Convert radians to degrees."
            )
    rotation = (
        str(word(spec.get("rotation", "counterclockwise")))
        .replace("_", "")
        .replace("anti", "counter")
    )
    clockwise = (
        checks.choice("rotation", rotation, ("counterclockwise", "clockwise")) == "clockwise"
    )
    return checks.number("start_deg", spec.get("start_deg", 0)) + (-angles if clockwise else angles)


def _system_matrix(folder: Folder, spec: dict[str, Any], views: int, detectors: int) -> Geometry:
    matrix = read_sparse(folder.source("matrix", spec["matrix"]))
    geometry = SystemMatrix(spec["size"], spec["pixel_mm"], matrix, views, detectors)
    unit = checks.choice("length_unit", word(spec.get("length_unit", "mm")), (*_MM, "pixel"))
    matrix = geometry.matrix * _MM.get(unit, geometry.pixel_mm)
    order = checks.choice("pixel_order", word(spec.get("pixel_order", "row")), ("row", "column"))
    if order == "column":
        pixels = np.arange(matrix.shape[1]).reshape(geometry.image_shape, order="F")
        matrix = matrix[:, pixels.ravel()]
    return SystemMatrix(geometry.size, geometry.pixel_mm, matrix, views, detectors)
