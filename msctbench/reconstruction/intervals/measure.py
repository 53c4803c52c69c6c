"""`measure` and `interval_maps`: concentrations with their 95 % intervals."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.projection.geometry.radiograph import Radiograph, is_radiograph
from msctbench.reconstruction.intervals.estimates import TERMS, estimate
from msctbench.reconstruction.intervals.regions import Regions, Window
from msctbench.reconstruction.intervals.verdicts import Measurement
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.core.separability import singularity
from msctbench.solvers.core.view_blocks import block_of, view_blocks

if TYPE_CHECKING:
    import pandas as pd


def measure(
    scan: Scan | ImageScan, result: Any, regions: Any, *, details: bool = False
) -> "pd.DataFrame":
    """Each region's mean of each material, with a 95 % interval for the true mean.

    `result` is any solver's `Result` for the scan, or its maps. `regions` is `{name: mask}`, with
    masks in the shape of one map, or a case's `regions`. The columns are `region`, `material`,
    `g_ml` (the solver's mean), `low_g_ml` and `high_g_ml`; for a radiograph they are in g/cm².
    `details` adds `estimate_g_ml`, the middle of the interval, `outside`, and the standard
    deviation of each source of error, such as `sd_noise_g_ml`.

    The interval comes from the data, and not from the solver's prior. Warns if a solver's mean lies
    outside it, or if the scan cannot tell its materials apart. Raises `Declined` if the data leave
    means open, as a limited arc does.
    """
    import pandas as pd

    checks.flag("details", details)
    found = measurement(scan, result, regions)
    for sentence in (*_singularity(scan), *found.warnings):
        warnings.warn(sentence, stacklevel=2)
    columns = {"g_ml": found.means, "low_g_ml": found.low, "high_g_ml": found.high}
    if details:
        columns |= {"estimate_g_ml": found.estimate.mean, "outside": found.is_outside}
        for name in TERMS:
            variance = np.broadcast_to(found.estimate.variances.get(name, 0.0), found.means.shape)
            columns[f"sd_{name}_g_ml"] = np.sqrt(variance)
    labels = {
        "region": [name for name in found.regions for _ in found.materials],
        "material": list(found.materials) * len(found.regions),
    }
    return pd.DataFrame(labels | {name: column.T.ravel() for name, column in columns.items()})


def measurement(scan: Scan | ImageScan, result: Any, regions: Any) -> Measurement:
    """What `measure` tabulates and warns of."""
    images, known = _maps(scan, result)
    means = Regions(regions, scan.image_shape[1:])
    with np.errstate(invalid="ignore"):
        of_solver = means(images) / means(known[None])
    unit = "g/cm2" if isinstance(getattr(scan, "geometry", None), Radiograph) else "g/ml"
    attenuation = np.abs(scan.mean_attenuation).mean(axis=0)
    found = estimate(scan, images, means)
    return Measurement(means.names, scan.materials, of_solver, found, attenuation, unit)


def interval_maps(scan: Scan | ImageScan, result: Any, resolution_mm: float) -> tuple[Array, Array]:
    """The low and high ends of `measure`'s interval around every pixel, in the maps' shape.

    Each is for the true mean over a disc, or in a volume a ball, of diameter `resolution_mm`.
    """
    images, _ = _maps(scan, result)
    voxel_mm = scan.geometry.voxel_mm if isinstance(scan, Scan) else (scan.pixel_mm,) * 2
    found = estimate(scan, images, Window(resolution_mm, scan.image_shape[1:], voxel_mm))
    half_width = found.half_width
    return (found.mean - half_width).astype(np.float32), (found.mean + half_width).astype(
        np.float32
    )


def _maps(scan: Any, result: Any) -> tuple[Array, Array]:
    """The solver's maps, and where it gave a value: a radiograph's dead pixels have none."""
    if not isinstance(scan, Scan | ImageScan):
        fix = " Pass case.scan." if hasattr(scan, "scan") else ""
        raise InputError(f"scan must be a Scan or an ImageScan, not {type(scan).__name__}.{fix}")
    if tuple(getattr(result, "materials", scan.materials)) != tuple(scan.materials):
        raise InputError(
            f"The result has maps of {', '.join(result.materials)}, and the scan is of "
            f"{', '.join(scan.materials)}. Pass the scan that was reconstructed."
        )
    images = getattr(result, "images", result)
    known = np.ones(scan.image_shape[1:], bool)
    may_have_gaps = isinstance(scan, Scan) and is_radiograph(scan.geometry)
    if may_have_gaps and np.shape(images) == scan.image_shape:
        known = ~np.isnan(images).any(axis=0)
        images = np.where(known, images, 0)
    images = checks.finite_array("The result's maps", images, dtype=np.float32)
    if images.shape != scan.image_shape:
        raise InputError(
            f"The result's maps must have this scan's shape {scan.image_shape}, with the material "
            f"first, not {images.shape}. Pass the scan that was reconstructed."
        )
    return images, known


def _singularity(scan: Scan | ImageScan) -> tuple[str, ...]:
    if isinstance(scan, ImageScan):
        return ()
    return singularity(Problem(block_of(scan, view_blocks(scan)[0])))
