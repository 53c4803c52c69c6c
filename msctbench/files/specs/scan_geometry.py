"""A scan file's geometry together with its data: their shape, their header, each bin's views."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.arrays import Labelled
from msctbench.files.formats.placement import Placement
from msctbench.files.spec import Folder
from msctbench.files.specs import plausibility
from msctbench.files.specs.geometry_spec import build_geometry, read_entry
from msctbench.files.specs.own_angles import MergedViews, UnevenBins, lists_own_angles
from msctbench.files.specs.rtk_geometry import TO_RTK, read_rtk_orbit
from msctbench.projection.geometry import Beam, Geometry, VolumeBeam
from msctbench.projection.geometry.radiograph import recognised

_ROUNDING = 1e-4  # of a direction in a header


class ScanGeometry:
    """`geometry` has the rays, and `placement` says where its maps lie.

    `masks` broadcast to the data. With `merged`, each bin has its own views.
    """

    def __init__(
        self, folder: Folder, spec: Mapping[str, Any], data: Labelled | UnevenBins
    ) -> None:
        if "pixel_mm" in spec:
            raise InputError("With a geometry, pixel_mm belongs inside it. Move it there.")
        _, views, *rows, detectors = data.shape
        if rows and "slice_mm" in spec:
            raise InputError("In a cone beam, slice_mm belongs inside `geometry`. Move it there.")
        form, entry = read_entry(spec["geometry"])
        header = data.placement()
        self.merged: MergedViews | None = None
        self.masks: list[Array] = []
        if lists_own_angles(entry.get("angles_deg")):
            self.merged = _merged_views(folder, spec, entry, data)
            geometry: Geometry = self.merged.geometry
        else:
            directions = _directions(header) if header and form == "rtk_xml" else None
            geometry = build_geometry(folder, entry, views, detectors, *rows, directions=directions)
        self.geometry = recognised(geometry)
        shape, voxel_mm = geometry.image_shape, geometry.voxel_mm
        if "slice_mm" in spec:
            shape = (data.slices, *shape)
            voxel_mm = (checks.positive("slice_mm", spec["slice_mm"]), *voxel_mm)
        self.placement = Placement.centred(shape, voxel_mm)
        if form == "rtk_xml":
            assert isinstance(geometry, VolumeBeam)
            self.placement = _in_rtk_frame(self.placement)
            lit = read_rtk_orbit(folder.find(entry["rtk_xml"])).lit(geometry)
            self.masks = [] if lit is None else [lit[None]]
        if header and "detector_mm" in entry:
            has_offset = bool({"offset_mm", "row_offset_mm"} & set(entry))
            plausibility.warn_of_other_detector(header, geometry, entry["detector_mm"], has_offset)


def _merged_views(
    folder: Folder, spec: Mapping[str, Any], entry: dict[str, Any], data: Labelled | UnevenBins
) -> MergedViews:
    if shared := [key for key in ("bin_of_view", "cumulative") if spec.get(key)]:
        raise InputError(f"{shared[0]} needs one list of angles for all bins. Remove it, or them.")
    bins, views, *rows, detectors = data.shape
    if len(entry["angles_deg"]) != bins:
        raise InputError(
            f"angles_deg lists the angles of {len(entry['angles_deg'])} bins, and the data have "
            f"{bins}. Give a file or a list for each bin, or one for all."
        )
    counts = data.views if isinstance(data, UnevenBins) else [views] * bins
    beams = []
    for angles, count in zip(entry["angles_deg"], counts, strict=True):
        own = entry | {"angles_deg": angles}
        beam = build_geometry(folder, own, count, detectors, *rows)
        assert isinstance(beam, Beam)
        beams.append(beam)
    return MergedViews.of(beams)


def _directions(header: Placement) -> Array | None:
    """(2, 2): where the images' columns and rows count to, in RTK's (u, v)."""
    if not {"detector", "row"} <= set(header.steps_mm):
        return None
    steps = np.array([header.steps_mm[axis] for axis in ("detector", "row")])
    directions = (steps / np.linalg.norm(steps, axis=1, keepdims=True))[:, :2]
    if not np.allclose(directions @ directions.T, np.eye(2), atol=_ROUNDING):
        return None  # the file is no stack of RTK's projections, and `axes` sorts it
    along_axes = np.allclose(directions, directions.round(), atol=_ROUNDING)
    return directions.round() if along_axes else directions


def _in_rtk_frame(placement: Placement) -> Placement:
    """From one whose second coordinate counts along the rows, which is against our y."""
    turn = TO_RTK * [1, -1, 1]
    steps = {axis: turn @ step for axis, step in placement.steps_mm.items()}
    return Placement(turn @ placement.origin_mm, steps)
