"""The stages of a scan file's forward model: stated, calibrated, or fitted to a water cylinder."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.arrays import Labelled
from msctbench.files.spec import Folder, as_list, mapping, word
from msctbench.physics.calibration import Calibration
from msctbench.physics.calibration.scatter_fit import fit_scatter
from msctbench.physics.models.floor import Floor
from msctbench.physics.models.forward import ForwardModel, primary_air
from msctbench.physics.models.pileup import PileUp
from msctbench.physics.models.scatter import Scatter
from msctbench.physics.models.spectral import SpectralModel
from msctbench.physics.models.stage import Stage
from msctbench.projection.geometry import Beam, Geometry

KEYS = ("stages", "scatter")
_KINDS: dict[str, type[Stage]] = {kind.name: kind for kind in (Scatter, Floor, PileUp)}
_POOR_FIT = 0.03


class Stages:
    """Reads a scan file's `stages` and `scatter`, and adds those of its calibration."""

    def __init__(
        self, folder: Folder, spec: Mapping[str, Any], geometry: Geometry, model: SpectralModel,
        calibration: Calibration | None,
    ) -> None:  # fmt: skip
        self._geometry = geometry
        self._model = model
        self._calibration = calibration
        self._stated = [_stated_stage(entry) for entry in as_list(spec.get("stages", []))]
        self._cylinder = None
        if "scatter" in spec:
            self._cylinder = _read_cylinder(folder, spec, geometry, model)
        names = [
            stage.name for stage in (*self._stated, *(calibration.stages if calibration else ()))
        ]
        names += [Scatter.name] * ("scatter" in spec)
        if twice := [name for name in _KINDS if names.count(name) > 1]:
            raise InputError(
                f"The scan would be corrected twice for {twice[0]}. Remove it from `stages`."
            )

    def forward_model(self, air: Array | None) -> ForwardModel:
        """`air` is as the detector recorded it; without it, the spectra's photons are used."""
        stages = list(self._stated)
        if self._calibration:
            stages += self._calibration.stages_of_scan(air)
        stages.sort(key=lambda stage: list(_KINDS).index(stage.name))
        if air is None:
            air = self._model.air_counts_like(1 + len(self._geometry.sinogram_shape))
        elif stages:
            air = primary_air(stages, air)
        if self._cylinder:
            stages.insert(0, self._fit_scatter(np.where(air > 0, air, 1.0), stages))
        return ForwardModel(self._model, air, stages)

    def _fit_scatter(self, air: Array, later: Sequence[Stage]) -> Scatter:
        assert self._cylinder and isinstance(self._geometry, Beam)
        fit = fit_scatter(ForwardModel(self._model, air, later), self._geometry, *self._cylinder)
        if fit.error > _POOR_FIT:
            warnings.warn(
                f"No scatter explains the water cylinder's view: the fit is {fit.error:.1%} off. "
                "Check water_cylinder_mm, that the cylinder was centred, and that its view has "
                "the exposure of `air`. Calibrate the spectra, if they are not.",
                stacklevel=2,
            )
        return fit.stage


def describe_stages(stages: Sequence[Stage]) -> list[dict[str, Any]]:
    """The value of a scan file's `stages`."""
    return [{"type": stage.name, **stage.parameters()} for stage in stages]


def _stated_stage(entry: Any) -> Stage:
    given = {word(k): v for k, v in entry.items()} if isinstance(entry, Mapping) else {}
    kind = _KINDS[checks.choice("stage's type", word(given.get("type")), _KINDS)]
    fields = dataclasses.fields(kind)
    needs = [field.name for field in fields if field.default is dataclasses.MISSING]
    options = mapping(f"the {kind.name} stage", entry, ["type", *(f.name for f in fields)], needs)
    del options["type"]
    return kind(**options)


def _read_cylinder(
    folder: Folder, spec: Mapping[str, Any], geometry: Geometry, model: SpectralModel
) -> tuple[float, Array]:
    """Its diameter in mm, and its view as (bin, [row,] detector)."""
    keys = ("water_cylinder_mm", "signals")
    given = mapping("scatter", spec["scatter"], keys, needs=keys)
    if not isinstance(geometry, Beam):
        raise InputError(
            "`scatter` needs a parallel, fan or cone beam that is stated by its angles and "
            "distances. For other rays, give the scatter's parameters under `stages`."
        )
    axes = ("bin", *geometry.sinogram_axes[1:])
    signals = Labelled(folder, "scatter's signals", given["signals"], axes, {}).read()
    shape = (model.bins, *geometry.sinogram_shape[1:])
    if signals.shape != shape:
        raise InputError(
            f"scatter's signals must be the cylinder's mean view, of shape {shape} as "
            f"({', '.join(axes)}), not {signals.shape}. State its `axes` if they differ."
        )
    signals = np.nan_to_num(signals.astype(np.float64), posinf=0, neginf=0)  # dead cells
    if spec.get("cumulative"):
        signals = -np.diff(signals, axis=0, append=0)
    return checks.positive("water_cylinder_mm", given["water_cylinder_mm"]), signals
