"""The part of a scan file that describes counts or log sinograms."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.arrays import Labelled
from msctbench.files.spec import Folder, as_list, data_defaults, word
from msctbench.files.specs import mask_spec, model_spec, plausibility, side_arrays, stage_spec
from msctbench.files.specs.calibration_spec import warn_if_thicker
from msctbench.files.specs.grid_spec import stated_placement
from msctbench.files.specs.own_angles import MergedViews, UnevenBins, lists_own_angles
from msctbench.files.specs.scan_geometry import ScanGeometry
from msctbench.files.specs.scanner_spec import build_materials
from msctbench.files.specs.side_arrays import Layout, SideArray, read_views
from msctbench.files.specs.vial_spec import read_vials
from msctbench.projection.geometry import DivergentBeam, Geometry, VolumeBeam
from msctbench.projection.geometry.radiograph import Radiograph
from msctbench.projection.geometry.slabs import Slab, moves_along_z
from msctbench.scan import Scan, check_memory

KEYS = (
    "geometry", *model_spec.KEYS, *side_arrays.KEYS, *mask_spec.KEYS, *stage_spec.KEYS,
    "cumulative", "electronic_noise",
)  # fmt: skip
_SLICES = Layout(("bin", "view", "detector"), {"row": "slice", "col": "detector"}, "view")
_CONE = Layout(("bin", "view", "row", "detector"), {"slice": "row", "col": "detector"}, "view")
_RADIOGRAPH = Layout(("bin", "row", "col"), {"view": "row", "detector": "col"}, "slice")
_RADIOGRAPHS = Layout(("bin", "row", "col"), {"view": "slice", "detector": "col"}, "slice")
# Noise takes some counts below what is subtracted from them, but not this share.
_MOST_BELOW_ZERO = 0.25


class Sinograms:
    """Everything but the data is read and checked at once; the data, a slice at a time."""

    matrix_origin: str | None = None

    def __init__(self, folder: Folder, spec: Mapping[str, Any]) -> None:
        self._key = "counts" if "counts" in spec else "log_sinograms"
        self._cumulative = checks.flag("cumulative", spec.get("cumulative", False))
        self._electronic = spec.get("electronic_noise", 0.0)
        if self._key != "counts" and (raw := {"dark", "background"} & set(spec)):
            raise InputError(
                f"{min(raw)} is subtracted from counts, and log_sinograms are past that step. "
                "Give the raw `counts` with `air`, or remove it."
            )
        layout = _layout(spec, self._key)
        self.data = _open_data(folder, spec, self._key, layout)
        self.basis = build_materials(folder, spec["materials"], spec.get("attenuation"))
        self.model, self.calibration = model_spec.build_model(
            folder, spec, self.basis, self.data.shape[1:]
        )
        bins, *rays = self.data.shape
        if bins != self.model.bins and not (bins == 1 and "bin_of_view" in spec):
            lengths = ", ".join(f"{n} {a}s" for n, a in zip(rays, layout.order[1:], strict=True))
            raise InputError(
                f"{self._key} has {bins} bins ({lengths}), and the spectra have "
                f"{self.model.bins}. Check the order of `axes`."
            )
        self.geometry: Geometry
        self._masks: list[Array] = []
        self._merged: MergedViews | None = None
        if "geometry" in spec:
            self._open_geometry(folder, spec)
        else:
            assert isinstance(self.data, Labelled)
            self.placement = stated_placement(self.data, spec)
            self.geometry = Radiograph(*rays, pixel_mm=self.placement.spacing_mm("col") or 1.0)
        self.grid = self.geometry.image_shape
        self.vials = read_vials(spec.get("vials", []), self.model.materials, self.grid)
        self.moves_along_z = isinstance(self.geometry, VolumeBeam) and moves_along_z(self.geometry)
        if not self.moves_along_z:
            self._check_memory(self.geometry)
        self._shape = (self.model.bins, *rays)
        self._stages = stage_spec.Stages(folder, spec, self.geometry, self.model, self.calibration)
        self._masks += mask_spec.pattern_masks(folder, spec, layout.order, self._shape)
        self._sides = {
            key: SideArray(folder, key, spec, layout, self._shape, self.data.slices)
            for key in side_arrays.KEYS
            if key in spec
        }

    def read(self, index: int) -> Scan:
        self._check_memory(self.geometry)
        return self._scan(self.data.read(index), index, self.geometry)

    def read_slab(self, slab: Slab) -> Scan:
        assert isinstance(self.geometry, VolumeBeam)
        geometry = slab.of(self.geometry)
        if self._merged or not isinstance(self.data, Labelled):  # its views are not the files'
            return replace(self.read(0).select_views(slab.views), geometry=geometry)
        self._check_memory(geometry)
        return self._scan(read_views(self.data, slab.views), 0, geometry, slab.views)

    def _check_memory(self, geometry: Geometry) -> None:
        rays, depth = math.prod(geometry.sinogram_shape), math.prod(geometry.image_shape[:-2])
        check_memory(geometry.side, rays, self.model.bins, len(self.basis), depth)

    def _scan(
        self, data: Array, index: int, geometry: Geometry, views: Array | None = None
    ) -> Scan:
        """From the `data` of one slice, or of some `views`."""
        values = np.broadcast_to(_floats(data), (self.model.bins, *data.shape[1:]))
        sides = {key: _floats(array.read(index, views)) for key, array in self._sides.items()}
        mask = self._mask(sides.get("mask"), views)
        mask = self._without_marked_cells(values, mask)
        measured = np.broadcast_to(True if mask is None else mask, values.shape)
        if self.data.slices > 1:
            self._check_slice(values, measured, index)
        air = sides["air"] - sides.get("dark", 0) if "air" in sides else None
        if self._key == "log_sinograms":
            plausibility.check_logs(values[measured])
            values = self._from_logs(values, air, views)
        offsets = [key for key in ("dark", "background") if key in sides]
        if offsets:
            values = values - sum(sides[key] for key in offsets)
            _check_subtraction(values[measured], " and ".join(offsets))
        if self._cumulative:
            values = _between_thresholds(values)
            air = None if air is None else _between_thresholds(air)
            mask = None if mask is None else mask & np.concatenate([mask[1:], mask[-1:]])
            if self._key == "counts" and np.nanmean(values.reshape(len(values), -1), 1).min() < 0:
                raise InputError(
                    "cumulative counts must fall from one threshold to the next; these rise."
                )
        noise = self._noise(sides.get("background"))
        if offsets and not np.any(noise):  # with no noise stated, a count cannot be negative
            values = np.maximum(values, 0)
        if self._merged:
            values, air, mask = self._merged.rearranged(values, air, mask)
        model = self._stages.forward_model(air)
        air = None if air is None else model.air
        spectra = self.model if views is None else self.model.select_views(views)
        scan = Scan(values, geometry, spectra, air, mask, noise, model.stages)
        plausibility.warn_of_mismatch(scan, counted=self._key == "counts")
        if self.calibration:
            warn_if_thicker(self.calibration, scan.primary)
        return scan

    def _open_geometry(self, folder: Folder, spec: Mapping[str, Any]) -> None:
        stated = ScanGeometry(folder, spec, self.data)
        self.geometry, self.placement = stated.geometry, stated.placement
        self._masks, self._merged = stated.masks, stated.merged
        has_rows = self.data.slices > 1 and "row" in _stated_axes(spec, self._key)
        if has_rows and isinstance(self.geometry, DivergentBeam):
            warnings.warn(
                "Each detector row is reconstructed as a fan of its own, which blurs the outer "
                "rows of a cone beam. Set `type: cone`; or if they are slices, call them `slice`.",
                stacklevel=2,
            )

    def _from_logs(self, logs: Array, air: Array | None, views: Array | None) -> Array:
        if air is None:
            model = self._stages.forward_model(None)
            air = _of_views(model.recorded(model.air), views)
            air = np.cumsum(air[::-1], axis=0)[::-1] if self._cumulative else air
        with np.errstate(over="ignore"):
            return air * np.exp(-logs)

    def _noise(self, background: Array | None) -> Any:
        """Subtracting a background leaves its photon noise, which then acts as electronic noise."""
        if background is None:
            return self._electronic
        level = np.nanmean(background.reshape(len(background), -1), axis=1)
        level = np.broadcast_to(level, self.model.bins)
        level = _between_thresholds(level) if self._cumulative else level
        stated = checks.finite_array("electronic_noise", self._electronic)
        # Less than one is no number of photons. `Scan` names what is wrong with a stated noise.
        if level.max() < 1 or stated.shape not in ((), level.shape) or stated.min() < 0:
            return self._electronic
        return np.sqrt(stated**2 + np.maximum(level, 0))

    def _check_slice(self, values: Array, measured: Array, index: int) -> None:
        if isinstance(self.data, Labelled) and len(values) == self.data.shape[0]:
            self.data.check_finite(np.where(measured, values, 0), index)
        if self._key == "counts" and not values[measured].any():
            raise InputError("counts holds only zeros, so the slice was not read out.")

    def _without_marked_cells(self, values: Array, mask: Array | None) -> Array | None:
        if isinstance(self.geometry, Radiograph):
            return mask
        measured = np.broadcast_to(True if mask is None else mask, values.shape)
        live = mask_spec.unmarked_cells(values, measured, are_counts=self._key == "counts")
        if live is None:
            return mask
        return live if mask is None else live & mask

    def _mask(self, given: Array | None, views: Array | None) -> Array | None:
        if given is not None and not np.isin(given, (0, 1, 255)).all():
            raise InputError(
                "mask must hold 1 (or 255) where a count was measured, and 0 elsewhere."
            )
        masks = [_of_views(mask, views) for mask in self._masks]
        masks += [] if given is None else [given != 0]
        return np.all(np.broadcast_arrays(*masks), axis=0) if masks else None


def _open_data(
    folder: Folder, spec: Mapping[str, Any], key: str, layout: Layout
) -> Labelled | UnevenBins:
    given, defaults = spec[key], data_defaults(spec)
    if len(as_list(given)) > 1 and lists_own_angles(_entry(spec.get("geometry"), "angles_deg")):
        return UnevenBins([layout.open(folder, key, [own], defaults) for own in given])
    return layout.open(folder, key, given, defaults)


def _layout(spec: Mapping[str, Any], key: str) -> Layout:
    if "geometry" not in spec:
        axes = _stated_axes(spec, key)
        is_series = "row" in axes and {"view", "angle", "projection"} & set(axes)
        return _RADIOGRAPHS if is_series else _RADIOGRAPH
    return _CONE if str(word(_entry(spec["geometry"], "type"))).startswith("cone") else _SLICES


def _stated_axes(spec: Mapping[str, Any], key: str) -> list[str]:
    stated = [_entry(entry, "axes") or spec.get("axes", []) for entry in as_list(spec[key])]
    return [str(word(axis)).removesuffix("s") for axes in stated for axis in as_list(axes)]


def _entry(given: Any, key: str) -> Any:
    """A look ahead into a mapping that is checked later."""
    return {word(k): v for k, v in given.items()}.get(key) if isinstance(given, Mapping) else None


def _of_views(array: Array, views: Array | None) -> Array:
    return array if views is None or array.shape[1] == 1 else array[:, views]


def _floats(array: Array) -> Array:
    """Whole numbers without a sign would wrap around in a subtraction."""
    return array.astype(np.result_type(array, np.float32), copy=False)


def _check_subtraction(values: Array, what: str) -> None:
    if (share := np.mean(values < 0)) > _MOST_BELOW_ZERO:
        raise InputError(
            f"Subtracting {what} takes {share:.0%} of the counts below zero. Check that it is for "
            "the same exposure time, and that the counts are not corrected already."
        )


def _between_thresholds(cumulative: Array) -> Array:
    return -np.diff(cumulative, axis=0, append=cumulative.dtype.type(0))
