"""RTK's geometry XML.

RTK turns about its y axis. Its (x, y, z) is our (x, z, -y), and its gantry angle is our θ.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.text import read_text
from msctbench.projection.geometry import VolumeBeam

TO_RTK = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])  # from our (x, y, z)
_ROOT = "RTKThreeDCircularGeometry"
_MOST_BYTES = 50_000_000
# In mm or degrees: far below any detector's cell, and above the rounding of the file's numbers.
_TOLERANCE = 1e-4
_MATRIX_TOLERANCE = 1e-3  # as RTK's own reader has it
# A parallel beam gets a source at this many times its other lengths. Rays then stray from parallel
# by a hundredth of a cell at the edge of 2,000 cells.
_FAR = 1e5
_ANGLES = ("GantryAngle", "OutOfPlaneAngle", "InPlaneAngle")
_SOURCE = ("SourceOffsetX", "SourceOffsetY", "SourceToIsocenterDistance")
_DETECTOR = ("ProjectionOffsetX", "ProjectionOffsetY", "SourceToDetectorDistance")
_RADIUS = "RadiusCylindricalDetector"
_JAWS = tuple(f"Collimation{side}" for side in ("UInf", "USup", "VInf", "VSup"))
_OPEN_MM = 1e30  # RTK marks an open jaw with the largest number that there is
_NAMES = {name.lower(): name for name in (*_ANGLES, *_SOURCE, *_DETECTOR, _RADIUS, *_JAWS)}


@dataclass(frozen=True)
class RtkOrbit:
    """A file's parameters, each with a value for every view."""

    path: Path
    values: dict[str, Array]

    @property
    def views(self) -> int:
        return len(self.values[_RADIUS])

    def circle(self) -> dict[str, Any] | None:
        """`ConeBeam`'s angles, distances, offsets and `curved`, if they describe the orbit."""
        tilts = (self._table(_ANGLES[1:]) + 180) % 360 - 180
        steady = self._table((*_DETECTOR, _SOURCE[2], _RADIUS))
        offset_mm, row_offset_mm, far, near, radius = steady[0].tolist()
        departures = tilts, self._table(_SOURCE[:2]), steady - steady[0], radius and radius - far
        if max(np.abs(values).max() for values in departures) > _TOLERANCE or not 0 < near <= far:
            return None
        return {
            "angles_deg": self.values["GantryAngle"],
            "source_origin_mm": near,
            "source_detector_mm": far,
            "offset_mm": offset_mm,
            "row_offset_mm": row_offset_mm,
            "curved": bool(radius),
        }

    def vectors(self, centre_mm: Array, steps_mm: Array, scale_mm: float) -> dict[str, Any]:
        """`VectorBeam`'s `vectors` and `radius_mm`, for a volume about `scale_mm` across.

        The images' centre (2,) and their steps between columns and rows (2, 2) are in RTK's (u, v).
        """
        sources, detectors = self._table(_SOURCE), self._table(_DETECTOR)
        near, far = sources[:, 2].copy(), detectors[:, 2]
        radius = float(self.values[_RADIUS][0]) if far.all() else 0.0
        centres = np.column_stack([detectors[:, :2] + centre_mm, np.where(far, near - far, -near)])
        beyond = np.outer(np.where(near < 0, -1, 1) * (np.abs(near) + scale_mm), [0, 0, _FAR])
        sources = np.where(far[:, None], sources, centres + beyond)
        steps = np.tile(np.pad(steps_mm, ((0, 0), (0, 1))), (self.views, 1, 1)).astype(float)
        if radius:
            self._check_cylinder(radius, steps_mm)
            angles = centres[:, 0] / radius
            centres[:, 0] = radius * np.sin(angles)
            centres[:, 2] += radius * (1 - np.cos(angles))
            steps[:, 0, 0] = steps_mm[0, 0] * np.cos(angles)
            steps[:, 0, 2] = steps_mm[0, 0] * np.sin(angles)
        turned = np.concatenate([sources[:, None], centres[:, None], steps], axis=1)
        vectors = turned @ self._rotations() @ TO_RTK
        return {"vectors": vectors.reshape(-1, 12), "radius_mm": abs(radius)}

    def lit(self, geometry: VolumeBeam) -> Array | None:
        """(view, row, detector): the rays that pass the collimator, if there is one.

        Its jaws are given in the plane through the axis that faces the source.
        """
        jaws = self._table(_JAWS)
        if jaws.min() > _OPEN_MM:
            return None
        lit = np.empty(geometry.sinogram_shape, bool)
        for view, (left, right, bottom, top) in enumerate(jaws):
            source, cells = geometry.select_views(np.array([view])).rays_mm()
            x, y, z = cells - source
            radius = np.hypot(source[0], source[1])
            zoom = -(radius**2) / (x * source[0] + y * source[1])
            across = zoom * (y * source[0] - x * source[1]) / radius
            lit[view] = (
                (-left < across) & (across < right) & (-bottom < zoom * z) & (zoom * z < top)
            )
        return lit

    def matrices(self) -> Array:
        """(view, 3, 4) RTK's projection matrices."""
        sources, detectors = self._table(_SOURCE), self._table(_DETECTOR)
        far = detectors[:, 2, None, None]
        rotations = self._rotations()
        from_source = np.concatenate([rotations, -sources[..., None]], axis=2)
        depth = from_source[:, 2:]
        shifts = (sources - detectors)[:, :2, None]
        divergent = np.concatenate([shifts * depth - far * from_source[:, :2], depth], axis=1)
        parallel = np.concatenate([rotations, -detectors[..., None]], axis=2)
        parallel[:, 2] = 0, 0, 0, 1
        return np.where(far, divergent, parallel)

    def _rotations(self) -> Array:
        """(view, 3, 3), from RTK's fixed coordinates to those that turn with the detector."""
        return Rotation.from_euler("yxz", -self._table(_ANGLES), degrees=True).as_matrix()

    def _table(self, names: tuple[str, ...]) -> Array:
        return np.stack([self.values[name] for name in names], axis=1)

    def _check_cylinder(self, radius: float, steps_mm: Array) -> None:
        if (radius * self.values["SourceToDetectorDistance"]).min() < 0:
            raise InputError(f"In {self.path}, {_RADIUS} bends the detector away from the source.")
        if steps_mm[0, 1] or steps_mm[1, 0]:
            raise InputError(
                f"The detector of {self.path} is curved, so the images' rows must run along its "
                "arc. Check `axes`, and the direction in the images' header."
            )


def read_rtk_orbit(path: Path) -> RtkOrbit:
    values, stated = _read(path)
    if np.ptp(values[_RADIUS]) > _TOLERANCE:
        raise InputError(f"In {path}, {_RADIUS} varies. State it once, as RTK does.")
    orbit = RtkOrbit(path, values)
    expected = orbit.matrices()
    for view, matrix in stated.items():
        if not np.allclose(matrix, expected[view].ravel(), rtol=1e-6, atol=_MATRIX_TOLERANCE):
            raise InputError(
                f"In {path}, the Matrix of projection {view + 1} does not follow from its "
                "parameters. Write the file again with RTK."
            )
    return orbit


def _read(path: Path) -> tuple[dict[str, Array], dict[int, Array]]:
    """Each parameter's value in every view, and the matrices. A value holds until the next."""
    now = dict.fromkeys(_NAMES.values(), 0.0) | dict.fromkeys(_JAWS, np.inf)
    views: list[dict[str, float]] = []
    matrices = {}
    for child in _root(path):
        is_view = child.tag.lower() == "projection"
        for element in child if is_view else [child]:
            if element.tag.lower() == "matrix":
                matrices[len(views)] = _numbers(path, element, 12)
            elif element.tag.lower() in _NAMES:
                now[_NAMES[element.tag.lower()]] = _numbers(path, element, 1)[0]
            else:
                raise InputError(f"{path} has an element that we cannot model: <{element.tag}>.")
        if is_view:
            views.append(dict(now))
    if not views:
        raise InputError(f"{path} has no <Projection>. Write the file again with RTK.")
    return {name: np.array([view[name] for view in views]) for name in now}, matrices


def _root(path: Path) -> ElementTree.Element:
    text = read_text(path, _MOST_BYTES)
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which RTK's geometry files do not.")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML: {error}.") from None
    if root.tag.lower() != _ROOT.lower():
        raise InputError(f"{path} is not an RTK geometry: it holds <{root.tag}>, not <{_ROOT}>.")
    if root.get("version") not in ("2", "3"):
        raise InputError(f"{path} has version {root.get('version')}; we read versions 2 and 3.")
    return root


def _numbers(path: Path, element: ElementTree.Element, count: int) -> Array:
    try:
        values = np.array([float(word) for word in (element.text or "").split()])
    except ValueError:
        values = np.array([])
    # The largest number, rounded up in print, reads as infinite.
    usable = np.isfinite(values) | (np.isinf(values) & element.tag.lower().startswith("coll"))
    if len(values) != count or not usable.all():
        raise InputError(f"In {path}, <{element.tag}> must hold {count} finite number(s).")
    return values
