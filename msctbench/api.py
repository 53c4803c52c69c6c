"""`simulate` and `score`: what `msctbench run` does before and after a solver, from Python."""

import base64
import dataclasses
import io
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msctbench import checks, display
from msctbench.bench.scoring import metrics
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.scan import ImageScan, Scan
from msctbench.simulation.case import Case

if TYPE_CHECKING:
    from msctbench.bench.config.job import Job


@dataclass(frozen=True, repr=False, eq=False)
class ConfiguredCase(Case):
    """A case that knows the job whose config made it, so that runs on it can be labelled.

    `dataclasses.replace` leaves `job` out, since the config does not describe a changed case.
    """

    job: "Job | None" = dataclasses.field(default=None, init=False)

    def __repr__(self) -> str:
        return display.facts_text("Case", self._facts())

    def _repr_html_(self) -> str:
        table = display.facts_html(self._facts())
        return table if self.truth is None else table + _picture_html(self.truth)

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("config", " ".join(self.job.overrides) or "the defaults")] if self.job else []
        if isinstance(self.scan, Scan):
            geometry = type(self.scan.geometry).__name__
            facts.append(("counts", f"{self.scan.counts.shape}, {geometry}"))
        facts.append(("images", f"{self.scan.image_shape}, pixels of {self.scan.pixel_mm:.3g} mm"))
        for index, name in enumerate(self.scan.materials):
            known = (
                "no truth" if self.truth is None else f"up to {self.truth[index].max():.3g} g/ml"
            )
            facts.append((name, known))
        return [*facts, ("regions", str(len(self.regions)))]


def simulate(*overrides: str, config_dir: str | os.PathLike[str] | None = None) -> Case:
    """The scan, truth and regions that `msctbench run` would make of the same words.

    As in `simulate("phantom=thorax", "geometry.size=96", "seed=1")`. `config_dir` is a folder
    with configs of your own.
    """
    from msctbench.bench.config.compose import compose_job
    from msctbench.bench.config.job import forget_sources

    for word in overrides:
        if not isinstance(word, str):
            raise InputError(
                f'Give each setting as a string of its own, as in simulate("phantom=thorax", '
                f'"seed=1"), not {word!r}.'
            )
    forget_sources()
    job = compose_job(overrides, None if config_dir is None else os.fspath(config_dir))
    made = job.case()
    case = ConfiguredCase(**{f.name: getattr(made, f.name) for f in dataclasses.fields(made)})
    object.__setattr__(case, "job", job)
    return case


def score(case: Case, images: ArrayLike) -> dict[str, float]:
    """Every metric that the case allows, by name, for material maps in g/ml.

    `images` has the shape of the truth: (material, row, col), or (material, slice, row, col).
    """
    case = checked_case(case)
    if hasattr(images, "images"):
        raise InputError("score(case, images) needs the maps themselves: pass result.images.")
    return metrics.score_with_residual(checked_maps("images", images, case.scan, np.float32), case)


def task_of(case: Case) -> str | None:
    """The name of the case's scanner, for which a solver's config may hold tuned values."""
    job = case.job if isinstance(case, ConfiguredCase) else None
    return job.problem.get("spectrum", {}).get("name") if job else None


def checked_case(case: Any) -> Case:
    """A truth or a region that broadcast against the maps would give wrong scores in silence."""
    if not isinstance(case, Case) or not isinstance(case.scan, Scan | ImageScan):
        raise InputError(
            f"A case is what mb.simulate returns, or mb.Case(scan, truth), not {case!r:.60}."
        )
    materials, *grid = case.scan.image_shape
    for region in case.regions:
        fits = np.shape(region.mask) == tuple(grid) and np.shape(region.g_ml) == (materials,)
        if not (fits and np.any(region.mask)):
            raise InputError(
                f"The region {region.name!r} needs a mask of shape {tuple(grid)} with a pixel in "
                f"it, and g_ml for each of the {materials} materials."
            )
    if case.truth is None:
        return case
    truth = checked_maps("The truth", case.truth, case.scan, np.float64)
    is_float = isinstance(case.truth, np.ndarray) and case.truth.dtype.kind == "f"
    return case if is_float else dataclasses.replace(case, truth=truth)


def checked_maps(name: str, given: ArrayLike, scan: Scan | ImageScan, dtype: type) -> Array:
    maps = checks.finite_array(name, given, dtype=dtype)
    if maps.shape != scan.image_shape:
        raise InputError(
            f"{name} must have shape {scan.image_shape}, with a map for each of "
            f"{', '.join(scan.materials)} along the first axis, not {maps.shape}."
        )
    return maps


def _picture_html(maps: Array) -> str:
    from msctbench.files.formats.pictures import strip

    central = maps if maps.ndim == 3 else maps[:, maps.shape[1] // 2]
    png = io.BytesIO()
    strip(central, central).save(png, format="png")
    style = f"width:{12 * len(maps)}em;max-width:100%;image-rendering:pixelated"
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="The true maps" style="{style}" src="data:image/png;base64,{data}">'
