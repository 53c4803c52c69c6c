"""How the geometry follows the phantom, and a ray's photons follow the geometry."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from msctbench import checks
from msctbench.bench.problems.geometry import build_geometry
from msctbench.errors import InputError
from msctbench.files.spec import mapping
from msctbench.physics.models.scatter import axis_cell_mm
from msctbench.projection.geometry import Beam
from msctbench.projection.geometry.cone import ConeBeam
from msctbench.simulation.phantom import Phantom
from msctbench.simulation.pixels import PixelPhantom

_ROUNDING = 1 + 1e-9
_FINER = 1.2  # a patient's own grid over the solver's, at least


def geometry_for(phantom: Phantom, given: Mapping[str, Any], bins: int, materials: int) -> Beam:
    """The `geometry` group's, with the phantom's own field of view where it gives none.

    A `panel` is a detector of a fixed width, with so many cells for each pixel of the image's side.
    """
    spec = dict(given)
    if spec.get("field_mm") is None:
        spec["field_mm"] = phantom.field_mm
    if spec.get("type") == "cone" and spec.get("height_mm") is None:
        spec["height_mm"] = phantom.height_mm
    panel = spec.pop("panel", None)
    if panel is not None:
        keys = ("width_mm", "cells_per_pixel")
        panel = mapping("geometry.panel", panel, keys, keys)
        cells = checks.whole("geometry.panel.cells_per_pixel", panel["cells_per_pixel"])
        if spec.get("detectors") is None:
            spec["detectors"] = cells * checks.whole("geometry.size", spec.get("size"))
    geometry = build_geometry(spec, bins, materials)
    if panel is not None:
        width_mm = checks.positive("geometry.panel.width_mm", panel["width_mm"])
        geometry = dataclasses.replace(geometry, detector_mm=width_mm / geometry.detectors)
    _check_fits(phantom, geometry)
    return geometry


def finer_than(geometry: Beam, phantom: Phantom) -> Phantom:
    """A patient's pixels, interpolated if need be, so that the truth shows no blocks."""
    if not isinstance(phantom, PixelPhantom) or phantom.field_mm is None:
        return phantom
    factor = math.ceil(_FINER * phantom.field_mm / phantom.maps.shape[-1] / geometry.pixel_mm)
    return phantom.refined(factor) if factor > 1 else phantom


def share_of_dose(reference_ray: Any, geometry: Beam) -> float:
    """A ray's photons over the reference ray's, when both scans give the patient the same dose."""
    keys = ("views", "width_mm", "height_mm")
    ray = mapping("spectrum.reference_ray", reference_ray, keys, keys)
    views, width_mm, height_mm = (checks.positive(f"reference_ray.{key}", ray[key]) for key in keys)
    *rows_mm, cell_mm = axis_cell_mm(geometry)
    height_share = rows_mm[0] / height_mm if rows_mm else 1.0
    return views / geometry.views_a_pixel * cell_mm / width_mm * height_share


def _check_fits(phantom: Phantom, geometry: Beam) -> None:
    """Matter outside the image would be in the data, and in no solver's model."""
    field_mm = min(geometry.image_shape[-2:]) * geometry.pixel_mm
    if isinstance(phantom, PixelPhantom) and phantom.reach_mm(geometry) > field_mm * _ROUNDING:
        raise InputError(
            f"The phantom needs a field of {phantom.reach_mm(geometry):.0f} mm, and "
            f"geometry.field_mm is {field_mm:g}. Set that to null, to follow the phantom."
        )
    if isinstance(geometry, ConeBeam) and phantom.height_mm:
        height_mm = geometry.slices * geometry.slice_mm
        if phantom.height_mm > height_mm * _ROUNDING:
            raise InputError(
                f"The phantom is {phantom.height_mm:g} mm high, and geometry.height_mm is "
                f"{height_mm:g}. Set that to null, to follow the phantom."
            )
