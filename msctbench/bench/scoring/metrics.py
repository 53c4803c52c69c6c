"""Measures of a reconstruction against the truth. `docs/reference/metrics.md` defines each.

Images are (material, row, col) or (material, slice, row, col), in g/ml. To add a measure, write
one function under `@metric`: here, in `clinical.py` or in `physical.py`.
"""

from collections.abc import Sequence

import numpy as np

from msctbench.bench.scoring import clinical, physical  # noqa: F401 (they register metrics)
from msctbench.bench.scoring.regions import MG as MG
from msctbench.bench.scoring.regions import RegionMeter, stated_deviations
from msctbench.bench.scoring.regions import region_table as region_table
from msctbench.bench.scoring.registry import METRICS, Maps, finite_mean, metric
from msctbench.checks import Array
from msctbench.projection.projector import inner
from msctbench.simulation.case import Case
from msctbench.solvers.core.residual import ResidualMeter

TOLERANCES = (20, 10)  # per cent, as in Mory et al.
# A case's error is the first of these that it has, or else its data residual.
RANKED = ("fraction_rmse", "mean_rel_error", "region_error")
_SSIM_WINDOW = 7
_HELD = 0.05  # a pixel holds a material from this share of its peak


def score(images: Array, case: Case) -> dict[str, float]:
    """Every measure that the case allows, by its metric name."""
    maps = Maps(images, case)
    return {key: value for name in METRICS for key, value in maps.values(name).items()}


def score_with_residual(images: Array, case: Case) -> dict[str, float]:
    """`score`, and the fit to the data, which a run has from its history."""
    return score(images, case) | {"data_residual": ResidualMeter(case.scan)(images).relative}


def ranked_error(images: Array, case: Case) -> float:
    """The case's error, without the cost of the other measures."""
    maps = Maps(images, case)
    for name in RANKED:
        if found := maps.values(name):
            return found[name]
    return ResidualMeter(case.scan)(images).relative


def relative_errors(images: Array, truth: Array) -> Array:
    """(material,) ‖x - truth‖ / ‖truth‖; NaN for a material that the truth lacks."""
    difference = images - truth
    pairs = [(inner(d, d), inner(t, t)) for d, t in zip(difference, truth, strict=True)]
    return np.sqrt([error / size if size > 0 else np.nan for error, size in pairs])


def named_errors(errors: Array, materials: Sequence[str]) -> dict[str, float]:
    """`relative_errors` and their mean, by metric name."""
    each = {f"rel_error/{name}": error for name, error in zip(materials, errors, strict=True)}
    return {"mean_rel_error": finite_mean(errors), **each}


def settled_from(deviations: Sequence[float], tolerance: float) -> int | None:
    """The first iteration, from 1, from which on the deviation stays within the tolerance."""
    outside = [index for index, value in enumerate(deviations) if not value <= tolerance]
    first = outside[-1] + 2 if outside else 1
    return first if first <= len(deviations) else None


@metric
def fraction_rmse(maps: Maps) -> float:
    """Over all of the tissues' volume fractions."""
    if (fractions := maps.case.fractions) is None:
        return np.nan
    squares = np.square(fractions.of(maps.images) - fractions.truth)
    return float(np.sqrt(squares.mean(dtype=np.float64)))


@metric
def mean_rel_error(maps: Maps) -> float:
    return finite_mean(list(maps.values("rel_error").values()))


@metric
def rel_error(maps: Maps) -> dict[str, float]:
    if maps.case.truth is None:
        return {}
    errors = relative_errors(maps.images, maps.case.truth)
    return dict(zip(maps.case.scan.materials, errors, strict=True))


@metric
def region_error(maps: Maps) -> float:
    if maps.case.truth is None:  # its vials are all that is known, so a blank one must count too
        return finite_mean(stated_deviations(maps.images, maps.case.regions))
    return finite_mean(RegionMeter(maps.case.regions).deviations(maps.images))


@metric
def rmse_mg_ml(maps: Maps) -> dict[str, float]:
    return {
        name: MG * np.sqrt(np.mean((image - true) ** 2))
        for name, image, true in maps.against_truth()
    }


@metric
def ssim(maps: Maps) -> dict[str, float]:
    """Over the whole image, less the border in which the window does not fit."""
    border = _SSIM_WINDOW // 2
    inner_pixels = np.s_[..., border:-border, border:-border]
    return {
        name: _ssim_map(image, true, float(np.ptp(true)))[inner_pixels].mean(dtype=np.float64)
        for name, image, true in maps.against_truth()
        if np.ptp(true) and min(true.shape[-2:]) >= _SSIM_WINDOW
    }


@metric
def ssim_body(maps: Maps) -> dict[str, float]:
    """Where the body holds the material. Over all of it, an empty iodine map would score 0.9."""
    found = {}
    for name, image, true in maps.against_truth():
        if (peak := _peak(true, maps.body)) and min(true.shape[-2:]) >= _SSIM_WINDOW:
            held = maps.body & (true >= _HELD * peak)
            found[name] = _ssim_map(image, true, peak)[held].mean(dtype=np.float64)
    return found


@metric
def psnr_body(maps: Maps) -> dict[str, float]:
    """In dB. That of a perfect map is infinite, and is left out."""
    found = {}
    for name, image, true in maps.against_truth():
        if peak := _peak(true, maps.body):
            square = np.mean((image - true)[maps.body] ** 2, dtype=np.float64)
            found[name] = 10 * np.log10(peak**2 / square) if square else np.inf
    return found


@metric
def crosstalk(maps: Maps) -> dict[str, float]:
    """The share of one material's attenuation that shows up in another's map, and the largest.

    From the least-squares fit images ≈ C truth, with each material in units of its attenuation.
    """
    if maps.case.truth is None:
        return {}
    names = maps.case.scan.materials
    attenuation = maps.case.scan.mean_attenuation.mean(axis=0)[:, None]
    true = maps.case.truth.reshape(len(names), -1) * attenuation
    found = maps.images.reshape(len(names), -1) * attenuation
    fit = np.einsum("ap,bp->ab", found, true) @ np.linalg.pinv(np.einsum("ap,bp->ab", true, true))
    leaks = {
        f"{names[source]}_to_{names[to]}": fit[to, source]
        for to, source in np.ndindex(fit.shape)
        if to != source
    }
    return {"": np.abs(list(leaks.values())).max(initial=0), **leaks}


@metric
def bias_mg_ml(maps: Maps) -> dict[str, float]:
    return _mean_size_over_regions(maps, "bias_mg_ml")


@metric
def noise_mg_ml(maps: Maps) -> dict[str, float]:
    return _mean_size_over_regions(maps, "noise_mg_ml")


def _mean_size_over_regions(maps: Maps, column: str) -> dict[str, float]:
    return {
        name: finite_mean([abs(row[column]) for row in maps.regions if row["material"] == name])
        for name in maps.case.scan.materials
    }


def _peak(true: Array, body: Array) -> float:
    return float(true[body].max(initial=0))


def _ssim_map(image: Array, true: Array, peak: float) -> Array:
    """Of a volume, slice by slice, so that a thin one has it too."""
    from skimage.metrics import structural_similarity

    slices = 0 if true.ndim == 3 else None
    pair = np.asarray(true, np.float32), image
    return structural_similarity(*pair, data_range=peak, channel_axis=slices, full=True)[1]
