"""The measures that clinical papers report: iodine in mg/ml, and errors in Hounsfield units.

These compare with the true maps in the solver's basis. `physical.py` compares with the matter.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from msctbench.bench.scoring.registry import Maps, finite_mean, metric
from msctbench.checks import Array
from msctbench.physics.materials import attenuation_table
from msctbench.scan import ImageScan, Scan

# Each class of lesion, with the value at which the next begins.
SIZES_MM = {"under_5_mm": 5.0, "5_to_10_mm": 10.0, "from_10_mm": math.inf}
CONCENTRATIONS_MG_ML = {"under_3_mg_ml": 3.0, "3_to_6_mg_ml": 6.0, "from_6_mg_ml": math.inf}
# A lesion of this size or more should be within this share of its iodine, or within these mg/ml.
MEASURABLE_MM = 10.0
TOLERANCE_SHARE = 0.1
TOLERANCE_MG_ML = 0.5
# The lowest energy that scanners offer, where iodine's errors weigh most; the one that looks like
# a 120 kVp image; and one at which metal and bone are read.
MONO_KEV = (40, 70, 100)
VNC_KEV = 70
# What a virtual non-contrast image leaves out.
AGENTS = ("iodine", "gadolinium", "barium", "gold", "bismuth", "tantalum", "ytterbium")
_CALCIFIED = ("bone", "calcification")
# The body is what attenuates more than this. Air is left out, or a wide field would hide errors.
_BODY_HU = -900.0
# Less iodine than any scanner detects: such a lesion holds another agent.
_TRACE_MG_ML = 0.01


@metric
def iodine_error_mg_ml(maps: Maps) -> dict[str, float]:
    """Over all lesions, and by class. Each lesion counts once, whatever its size."""
    errors = defaultdict(list)
    for row in _lesions(maps):
        classes = ["", _class_of(row["true_mg_ml"], CONCENTRATIONS_MG_ML)]
        if row["diameter_mm"] is not None:
            classes.append(_class_of(row["diameter_mm"], SIZES_MM))
        for name in classes:
            errors[name].append(abs(row["bias_mg_ml"]))
    return {name: finite_mean(own) for name, own in errors.items()}


@metric
def iodine_bias_mg_ml(maps: Maps) -> float:
    return finite_mean([row["bias_mg_ml"] for row in _lesions(maps)])


@metric
def iodine_within_tolerance(maps: Maps) -> float:
    return finite_mean(
        [
            abs(row["bias_mg_ml"]) <= max(TOLERANCE_SHARE * row["true_mg_ml"], TOLERANCE_MG_ML)
            for row in _lesions(maps)
            if (row["diameter_mm"] or 0) >= MEASURABLE_MM
        ]
    )


@metric
def false_iodine_mg_ml(maps: Maps) -> dict[str, float]:
    return {
        kind: finite_mean([abs(row["bias_mg_ml"]) for row in _iodine_in(maps, kind)])
        for kind in _CALCIFIED
    }


@metric
def mono_rmse_hu(maps: Maps) -> dict[str, float]:
    weights = hu_weights(maps.case.scan)
    return {f"{kev}_kev": _rmse_hu(maps, own) for kev, own in weights.items()}


@metric
def mono_bias_hu(maps: Maps) -> dict[str, float]:
    weights = hu_weights(maps.case.scan)
    return {f"{kev}_kev": _bias_hu(maps, own) for kev, own in weights.items()}


@metric
def vnc_rmse_hu(maps: Maps) -> float:
    weights = _vnc_weights(maps.case.scan)
    return np.nan if weights is None else _rmse_hu(maps, weights)


@metric
def vnc_bias_hu(maps: Maps) -> float:
    weights = _vnc_weights(maps.case.scan)
    return np.nan if weights is None else _bias_hu(maps, weights)


def hu_weights(scan: Scan | ImageScan) -> dict[int, Array]:
    """(material,) HU per g/ml, for each of `MONO_KEV` that the model's energies cover.

    Empty if the scan has no model that knows its energies, or they do not reach `VNC_KEV`.
    """
    if not isinstance(scan, Scan):
        return {}
    grid = scan.model.energies_kev
    if grid is None or not grid[0] <= VNC_KEV <= grid[-1]:
        return {}
    weights = {}
    for kev, water in zip(MONO_KEV, _water_per_mm(), strict=True):
        per_mm = np.array([np.interp(kev, grid, own, 0, 0) for own in scan.model.attenuation.T])
        if per_mm.all():  # users' tables may hold zeros where their spectra have no photons
            weights[kev] = 1000 * per_mm / water
    return weights if VNC_KEV in weights else {}


def _iodine_in(maps: Maps, kind: str) -> list[dict[str, Any]]:
    """The iodine map's rows for the regions of this kind whose iodine is known."""
    rows = [row for row in maps.regions if row["material"].lower() == "iodine"]
    return [row for row in rows if row["kind"] == kind and math.isfinite(row["bias_mg_ml"])]


def _lesions(maps: Maps) -> list[dict[str, Any]]:
    return [row for row in _iodine_in(maps, "lesion") if row["true_mg_ml"] > _TRACE_MG_ML]


def _class_of(value: float, classes: Mapping[str, float]) -> str:
    # A true mean of 3 mg/ml may come out as 2.9999999.
    return next(name for name, end in classes.items() if round(value, 4) < end)


def _vnc_weights(scan: Scan | ImageScan) -> Array | None:
    weights = hu_weights(scan)
    is_agent = np.array([name.lower() in AGENTS for name in scan.materials])
    return np.where(is_agent, 0, weights[VNC_KEV]) if weights and is_agent.any() else None


def _rmse_hu(maps: Maps, weights: Array) -> float:
    if (truth := maps.case.truth) is None:
        return np.nan
    body = np.tensordot(hu_weights(maps.case.scan)[VNC_KEV], truth, 1) - 1000 > _BODY_HU
    error_hu = np.tensordot(weights, maps.images - truth, 1)
    return float(np.sqrt(np.mean(error_hu[body] ** 2))) if body.any() else np.nan


def _bias_hu(maps: Maps, weights: Array) -> float:
    if (truth := maps.case.truth) is None:
        return np.nan
    error_hu = np.tensordot(weights, maps.images - truth, 1)
    return finite_mean([abs(error_hu[region.mask].mean()) for region in maps.case.regions])


@functools.cache
def _water_per_mm() -> Array:
    return attenuation_table(["water"], np.array(MONO_KEV, float))[:, 0]
