"""A geometry from its entry, and back. Scan files and the `geometry` config group share it."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.arrays import open_stored, read_vector
from msctbench.files.formats.sparse import read_sparse
from msctbench.files.spec import Folder, mapping, word
from msctbench.files.specs.rtk_geometry import read_rtk_orbit
from msctbench.projection.geometry import (
    Beam,
    ConeBeam,
    FanBeam,
    Geometry,
    ParallelBeam,
    SystemMatrix,
    VectorBeam,
    even_angles_deg,
)

BEAMS: dict[str, type[Beam]] = {"parallel": ParallelBeam, "fan": FanBeam, "cone": ConeBeam}
DISTANCES = ("source_origin_mm", "source_detector_mm")
_GRID = ("type", "size", "pixel_mm", "views", "detectors")
_VOLUME = (*_GRID, "slices", "slice_mm", "rows")
_CELLS = ("detector_mm", "offset_mm")
_ROWS = ("row_mm", "row_offset_mm")
_ANGLES = ("arc_deg", "start_deg", "angles_deg", "rotation")
_FAN = (*DISTANCES, "curved")
_HELIX = ("start_z_mm", "feed_mm", "source_z_mm", "roll_deg")
KEYS = {
    "parallel": (*_GRID, *_CELLS, *_ANGLES),
    "fan": (*_GRID, *_CELLS, *_ANGLES, *_FAN),
    "cone": (*_VOLUME, *_CELLS, *_ROWS, *_ANGLES, *_FAN, *_HELIX),
    "matrix": (*_GRID, "matrix", "pixel_order", "length_unit"),
}
# A cone's orbit may come from a file instead, which leaves it these keys.
_ORBIT_FILES = {
    "vectors": (*_VOLUME, "vectors", "radius_mm"),
    "rtk_xml": (*_VOLUME, *_CELLS, *_ROWS, "rtk_xml"),
}
_NEEDS = {
    "parallel": ("detector_mm",),
    "fan": ("detector_mm", *DISTANCES),
    "cone": ("detector_mm", "slices", *DISTANCES),
    "matrix": ("matrix",),
    "vectors": ("slices",),
    "rtk_xml": ("detector_mm", "slices"),
}
_ALL_KEYS = dict.fromkeys(key for keys in (KEYS | _ORBIT_FILES).values() for key in keys)
# Left out of an entry while they have their defaults, so that earlier releases can read it.
_LATER_FIELDS = ("curved", "radius_mm", *_HELIX)
_HELICES = ("helix", "helical", "spiral")
_OTHER_ORBITS = ("saddle", "laminography", "tomosynthesis", "vec")
_MM = {"mm": 1.0, "cm": 10.0}


def build_geometry(
    folder: Folder,
    given: Any,
    views: int,
    detectors: int,
    rows: int | None = None,
    *,
    directions: Array | None = None,
) -> Geometry:
    """`views`, `detectors` and a cone's `rows` are the data's; the entry may repeat them.

    `directions` (2, 2) holds those of the images' columns and rows in RTK's (u, v).
    """
    form, spec = read_entry(given)
    counts = {"views": views, "detectors": detectors}
    if "slices" in spec:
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
    spec |= counts
    if form == "matrix":
        return _system_matrix(folder, spec)
    if form == "vectors":
        return _made(VectorBeam, spec | {"vectors": _vectors(folder, spec)})
    if form == "rtk_xml":
        return _from_rtk(folder, spec, np.eye(2) if directions is None else directions)
    if "source_z_mm" in spec:
        spec["source_z_mm"] = read_vector(folder, "source_z_mm", spec["source_z_mm"])
    return _made(BEAMS[form], spec | {"angles_deg": _angles(folder, spec)})


def build_detector(folder: Folder, given: Any, shape: Sequence[int]) -> Geometry:
    """For a sinogram's `shape`, a geometry with the right cells, whatever its angles."""
    spec = read_entry(given)[1]
    if spec.pop("angles_deg", None) is not None:
        spec["arc_deg"] = 360
    return build_geometry(folder, spec, shape[0], shape[-1], *shape[1:-1])


def read_entry(given: Any) -> tuple[str, dict[str, Any]]:
    """Its form, which is its `type` or else the key that names a cone's orbit; and its values."""
    _refuse_named_orbit(given)
    spec = mapping("geometry", given, _ALL_KEYS, ["type"])
    form = checks.choice("geometry type", str(word(spec["type"])).removesuffix("_beam"), KEYS)
    name, keys = f"a {form} geometry", KEYS[form]
    if form == "cone" and (files := [key for key in _ORBIT_FILES if key in spec]):
        form = files[0]
        name, keys = f"a cone geometry with {form}", _ORBIT_FILES[form]
        if twice := [key for key in spec if key not in keys]:
            raise InputError(f"{form} gives the orbit, so remove {', '.join(twice)} from geometry.")
    return form, mapping(name, spec, keys, ["size", "pixel_mm", *_NEEDS[form]])


def describe_geometry(geometry: Beam | VectorBeam) -> dict[str, Any]:
    """The entry that `build_geometry` reads back as this geometry."""
    kind = next((kind for kind, beam in BEAMS.items() if isinstance(geometry, beam)), "cone")
    entry = {"type": kind, "views": geometry.views}
    for field in fields(geometry):
        value = getattr(geometry, field.name)
        if field.name in KEYS[kind] or isinstance(geometry, VectorBeam):
            entry[field.name] = np.asarray(value).tolist()
    entry = {key: value for key, value in entry.items() if value or key not in _LATER_FIELDS}
    if isinstance(geometry, VectorBeam):
        return entry
    angles = geometry.angles_deg
    arc = round(float(np.ptp(angles)) * len(angles) / max(len(angles) - 1, 1), 9)
    for sense, rotation in ((1, {}), (-1, {"rotation": "clockwise"})):
        if arc > 0 and np.array_equal(angles, even_angles_deg(len(angles), sense * arc, angles[0])):
            del entry["angles_deg"]
            return entry | {"arc_deg": arc, "start_deg": float(angles[0]), **rotation}
    return entry


def _made(kind: type[Geometry], spec: dict[str, Any]) -> Geometry:
    return kind(**{field.name: spec[field.name] for field in fields(kind) if field.name in spec})


def _refuse_named_orbit(given: Any) -> None:
    stated = str(given.get("type") if isinstance(given, Mapping) else None)
    if any(name in stated.lower() for name in _HELICES):
        raise InputError(f"A {stated} scan is `type: cone`, with start_z_mm and feed_mm.")
    if any(name in stated.lower() for name in _OTHER_ORBITS):
        raise InputError(f"A {stated} scan is `type: cone`, with 12 `vectors` a view.")


def _vectors(folder: Folder, spec: dict[str, Any]) -> Array:
    """(view, 12), written in place or in a file, which may also hold them transposed."""
    table = spec["vectors"]
    if isinstance(table, str | Mapping):
        table = open_stored(folder, folder.source("vectors", table)).read().squeeze()
    table = np.atleast_2d(checks.finite_array("vectors", table))
    for turned in (table, table.T):
        if turned.shape == (spec["views"], 12):
            return turned
    raise InputError(
        f"vectors has shape {table.shape}, and needs 12 numbers for each of the data's "
        f"{spec['views']} views. Check the file, and the order of `axes`."
    )


def _from_rtk(folder: Folder, spec: dict[str, Any], directions: Array) -> Geometry:
    orbit = read_rtk_orbit(folder.find(spec["rtk_xml"]))
    if orbit.views != spec["views"]:
        raise InputError(
            f"{orbit.path} has {orbit.views} projections, and the data have {spec['views']} views. "
            "Check the order of `axes`."
        )
    # RTK adds its offsets to the projection images' own coordinates, whose centre the entry gives.
    centre = {key: checks.number(key, spec.get(key, 0.0)) for key in ("offset_mm", "row_offset_mm")}
    if (circle := orbit.circle()) and np.array_equal(directions, np.eye(2)):
        offsets = {key: circle[key] + own_mm for key, own_mm in centre.items()}
        return _made(ConeBeam, spec | circle | offsets)
    cell_mm = checks.positive("detector_mm", spec["detector_mm"])
    row_mm = checks.positive("row_mm", spec.get("row_mm", cell_mm))
    steps_mm = directions * [[cell_mm], [row_mm]]
    table = orbit.vectors(np.array(list(centre.values())), steps_mm, cell_mm * spec["detectors"])
    return _made(VectorBeam, spec | table)


def _angles(folder: Folder, spec: dict[str, Any]) -> Array:
    views = spec["views"]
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


def _system_matrix(folder: Folder, spec: dict[str, Any]) -> Geometry:
    views, detectors = spec["views"], spec["detectors"]
    matrix = read_sparse(folder.source("matrix", spec["matrix"]))
    geometry = SystemMatrix(spec["size"], spec["pixel_mm"], matrix, views, detectors)
    unit = checks.choice("length_unit", word(spec.get("length_unit", "mm")), (*_MM, "pixel"))
    matrix = geometry.matrix * _MM.get(unit, geometry.pixel_mm)
    order = checks.choice("pixel_order", word(spec.get("pixel_order", "row")), ("row", "column"))
    if order == "column":
        pixels = np.arange(matrix.shape[1]).reshape(geometry.image_shape, order="F")
        matrix = matrix[:, pixels.ravel()]
    return SystemMatrix(geometry.size, geometry.pixel_mm, matrix, views, detectors)
