"""The benchmark's measures, against what the patient is really made of, and its score.

`docs/benchmark.md` defines them. None depends on how a basis would represent the tissues.
"""

import math
import weakref
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from msctbench.bench.scoring.clinical import MONO_KEV, hu_weights
from msctbench.bench.scoring.regions import MG
from msctbench.bench.scoring.registry import Maps, finite_mean, metric
from msctbench.checks import Array
from msctbench.simulation.case import Matter, Site

IODINE = "body_iodine_rmse_mg_ml"
BONE = "bone_iodine_error_mg_ml"
HOUNSFIELD = "body_mono_rmse_hu"
LESIONS = "lesions_found"
MEASURES = (IODINE, BONE, HOUNSFIELD, LESIONS)
SCORE = "score"
BEST_SCORE = 100.0
FALSE_ALARM_RATE = 0.05
# The error at which a measure earns half its credit. All are one size: 1 mg/ml of iodine is about
# 25 HU at 70 keV, and about the least enhancement that a clinic calls real.
_HALF_CREDIT = {IODINE: 1.0, BONE: 1.0, HOUNSFIELD: 25.0}
# Iodine is what the decomposition is for. The other measures come cheap to a map without any, or
# to one that guesses it from the HU, so all three together weigh as much.
_WEIGHTS = {IODINE: 3, BONE: 1, HOUNSFIELD: 1, LESIONS: 1}
# A pixel is bone from this much calcium: a quarter of what a vertebra's spongy bone holds.
_BONE_CALCIUM_G_ML = 0.02
# Under 3 HU at 70 keV. In a map that a prior has made flat, a fainter trace would beat every site.
_VISIBLE_MG_ML = 0.1


class _Truth:
    """The images that the measures compare with, made once for all the iterates of a case."""

    def __init__(self, matter: Matter) -> None:
        self.iodine_mg_ml = MG * matter.g_ml("iodine")
        self.bone = matter.g_ml("calcium") >= _BONE_CALCIUM_G_ML
        self.hu = {kev: matter.hu(kev).astype(np.float32) for kev in MONO_KEV}


_truths: weakref.WeakKeyDictionary[Matter, _Truth] = weakref.WeakKeyDictionary()


@metric
def body_iodine_rmse_mg_ml(maps: Maps) -> float:
    """In the body, but for its bones, which have a measure of their own."""
    if (error := _iodine_error_mg_ml(maps)) is None:
        return np.nan
    return _rms(error[maps.body & ~_truth(maps).bone])


@metric
def bone_iodine_error_mg_ml(maps: Maps) -> float:
    """The absolute error of each bone's mean, averaged by the bones' sizes."""
    if (error := _iodine_error_mg_ml(maps)) is None or not (bone := _truth(maps).bone).any():
        return np.nan
    labels, _ = ndimage.label(bone)
    return float(np.abs(np.bincount(labels[bone], error[bone])).sum() / bone.sum())


@metric
def body_mono_rmse_hu(maps: Maps) -> dict[str, float]:
    """At each energy, and the mean over them."""
    weights = hu_weights(maps.case.scan)
    if maps.case.matter is None or len(weights) < len(MONO_KEV):
        return {}
    errors = {}
    for kev, own in weights.items():
        error_hu = np.tensordot(own, maps.images, 1) - 1000 - _truth(maps).hu[kev]
        errors[f"{kev}_kev"] = _rms(error_hu[maps.body])
    return {"": float(np.mean(list(errors.values()))), **errors}


@metric
def lesions_found(maps: Maps) -> float:
    """The share of lesions that stand out more than all but `FALSE_ALARM_RATE` of healthy sites."""
    if (iodine := _iodine_mg_ml(maps)) is None:
        return np.nan
    sites = maps.case.sites
    contrasts = np.array([_contrast(iodine.ravel(), site) for site in sites])
    healthy = np.array([not site.has_lesion for site in sites], bool)
    diameters = np.array([site.diameter_mm for site in sites])
    found = []
    for contrast, diameter_mm in zip(contrasts[~healthy], diameters[~healthy], strict=True):
        if (alike := contrasts[healthy & (diameters == diameter_mm)]).size:
            # A further healthy site exceeds this estimate of the quantile at just that rate.
            threshold = np.quantile(alike, 1 - FALSE_ALARM_RATE, method="weibull")
            found.append(contrast > max(threshold, _VISIBLE_MG_ML))
    return finite_mean(found)


@metric
def score(maps: Maps) -> float:
    """Of one of the benchmark's patients, or of another that has lesions to find."""
    if not maps.case.sites or not np.isfinite(maps.images).all():
        return np.nan
    measures = {name: maps.value(name) for name in MEASURES}
    return score_of(measures, len(maps.images))


def scores_bone(materials: int) -> bool:
    """Two materials cannot tell iodine from bone, so with them the bones are not scored."""
    return materials > 2


def score_of(measures: Mapping[str, float], materials: int) -> float:
    """Above 0 and up to 100: a weighted geometric mean of credits for the `MEASURES` that apply.

    In a geometric mean no measure makes up for another, as an empty map's clean bones would.
    """
    credits = {name: half / (half + measures[name]) for name, half in _HALF_CREDIT.items()}
    credits[LESIONS] = np.maximum(measures[LESIONS], FALSE_ALARM_RATE)  # a guess finds that many
    if not scores_bone(materials):
        del credits[BONE]
    if math.isnan(credits[IODINE]):
        return np.nan
    known = [name for name, credit in credits.items() if not math.isnan(credit)]
    logs = [math.log(credits[name]) for name in known]
    return BEST_SCORE * math.exp(np.average(logs, weights=[_WEIGHTS[name] for name in known]))


def _iodine_mg_ml(maps: Maps) -> Array | None:
    names = [name.lower() for name in maps.case.scan.materials]
    return MG * maps.images[names.index("iodine")].astype(float) if "iodine" in names else None


def _iodine_error_mg_ml(maps: Maps) -> Array | None:
    if maps.case.matter is None or (iodine := _iodine_mg_ml(maps)) is None:
        return None
    return iodine - _truth(maps).iodine_mg_ml


def _truth(maps: Maps) -> _Truth:
    matter = maps.case.matter
    assert matter is not None
    if matter not in _truths:
        _truths[matter] = _Truth(matter)
    return _truths[matter]


def _contrast(flat_image: Array, site: Site) -> float:
    return float(flat_image[site.inside].mean() - flat_image[site.around].mean())


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=float)))) if values.size else np.nan
