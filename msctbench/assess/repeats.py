"""Bias and noise, from reconstructions of repeated scans of one object."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msctbench import checks
from msctbench.api import ConfiguredCase
from msctbench.assess import solving
from msctbench.bench.run.execute import data_key
from msctbench.bench.scoring.regions import MG, RegionMeter
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.scan import ImageScan, Scan
from msctbench.simulation.case import Case
from msctbench.solvers.core.registry import Choice

SCANS = 8  # one region's standard deviation is then known to 27 %, and pooled ones far better
Scans = int | Sequence[Scan | ImageScan]


class Moments:
    """The running mean and variance of arrays, by Welford's method, so that none need be kept."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: Any = 0.0
        self._squares: Any = 0.0

    def add(self, values: Array) -> None:
        self.count += 1
        deviation = np.asarray(values, np.float64) - self.mean
        self.mean = self.mean + deviation / self.count
        self._squares = self._squares + deviation * (values - self.mean)

    @property
    def variance(self) -> Array:
        return self._squares / (self.count - 1)

    def squared_bias(self, truth: Array) -> Array:
        """Unbiased: the noise that is left in the mean is taken off, so it can be negative."""
        return (self.mean - truth) ** 2 - self.variance / self.count


@dataclass(frozen=True, eq=False)
class Spread:
    """What one solver made of all the scans, in g/ml."""

    pixels: Moments  # (material, [slice,] row, col)
    region_means: Moments  # (region, material)


@dataclass(frozen=True, eq=False, repr=False)
class Repeats:
    """Each solver's mean and variance over the scans. One that failed on any scan is absent."""

    case: Case
    spreads: dict[str, Spread]
    notes: list[str]

    def bias(self, solver: str) -> Array:
        """The mean maps less the truth, in g/ml."""
        return self._spread(solver).pixels.mean - self.case.truth

    def noise(self, solver: str) -> Array:
        """Each pixel's standard deviation between the scans, in g/ml."""
        return np.sqrt(self._spread(solver).pixels.variance)

    def regions(self) -> pd.DataFrame:
        """A row for each solver, region and material, in mg/ml.

        `mean_sd_mg_ml` is the standard deviation between scans of the region's mean, and
        `pixel_sd_mg_ml` that of its pixels. `bias_se_mg_ml` is the bias's standard error.
        """
        return pd.DataFrame([row for solver in self.spreads for row in self._rows(solver)])

    def _spread(self, solver: str) -> Spread:
        return self.spreads[checks.choice("solver", solver, self.spreads)]

    def _rows(self, solver: str) -> Iterator[dict[str, Any]]:
        means = self.spreads[solver].region_means
        mean_sd = np.sqrt(means.variance)
        pixel_sd = np.sqrt(RegionMeter(self.case.regions).means(self.noise(solver) ** 2))
        for r, region in enumerate(self.case.regions):
            for m, material in enumerate(self.case.scan.materials):
                yield {
                    "solver": solver,
                    "region": region.name,
                    "material": material,
                    "true_mg_ml": MG * region.g_ml[m],
                    "mean_mg_ml": MG * means.mean[r, m],
                    "bias_mg_ml": MG * (means.mean[r, m] - region.g_ml[m]),
                    "bias_se_mg_ml": MG * mean_sd[r, m] / np.sqrt(means.count),
                    "mean_sd_mg_ml": MG * mean_sd[r, m],
                    "pixel_sd_mg_ml": MG * pixel_sd[r, m],
                }


def repeat(solvers: solving.Solvers, case: Case, scans: Scans = SCANS) -> Repeats:
    """Run each solver on the same repeated scans of the case's object.

    `scans` is how many to simulate, with the case's seed and those after it for the noise, and the
    phantom held fixed. For a case of your own, it is a list of your scans.
    """
    case, _ = solving.with_truth(case, "Bias and noise")
    choices = runnable(solvers, case)
    meter = RegionMeter(case.regions)
    spreads = {name: Spread(Moments(), Moments()) for name in choices}
    notes: list[str] = []
    for number, scan in enumerate(_distinct(_scans_of(case, scans)), 1):
        for name, spread in list(spreads.items()):
            outcome = solving.solve(choices[name], scan, f"{name} on scan {number}")
            if outcome.images is None or not _noted(name, notes):
                notes += outcome.notes
            if outcome.images is None:  # a spread over the other scans would flatter it
                del spreads[name]
            else:
                spread.pixels.add(outcome.images)
                spread.region_means.add(meter.means(outcome.images))
        if not spreads:
            raise solving.nothing_solved(notes)
    return Repeats(case, spreads, solving.warned(notes))


def runnable(solvers: solving.Solvers, case: Case) -> dict[str, Choice]:
    found = solving.named(solvers, case)
    choices = {name: entry for name, entry in found.items() if isinstance(entry, Choice)}
    if maps := [name for name in found if name not in choices]:
        raise InputError(f"{maps[0]} is one scan's maps. Repeated scans need a solver to run.")
    return choices


def _noted(solver: str, notes: Sequence[str]) -> bool:
    """A solver's warnings come again with each scan, in words that differ by a digit."""
    return any(note.startswith(f"{solver}: ") for note in notes)


def _scans_of(case: Case, scans: Scans) -> Iterator[Scan | ImageScan]:
    if isinstance(scans, Sequence) and not isinstance(scans, str):
        yield from _checked_scans(case, scans)
        return
    count = checks.whole("scans", scans, 2)
    job = case.job if isinstance(case, ConfiguredCase) else None
    if job is None or "geometry" not in job.problem:
        raise InputError(
            "Only a case that mb.simulate made of a phantom can be scanned again. For any other, "
            "give your repeated scans, as in scans=[first, second, third]."
        )
    yield case.scan
    for later in range(1, count):
        # The config is resolved, so a random phantom keeps the seed that it has.
        config = job.config | {"seed": job.config["seed"] + later}
        yield dataclasses.replace(job, config=config).case().scan


def _checked_scans(case: Case, scans: Sequence[Any]) -> Sequence[Scan | ImageScan]:
    checks.whole("the number of scans", len(scans), 2)
    for number, scan in enumerate(scans):
        if not isinstance(scan, Scan | ImageScan):
            raise InputError(f"scans[{number}] must be a Scan, not {type(scan).__name__}.")
        same_materials = tuple(scan.materials) == tuple(case.scan.materials)
        if not same_materials or scan.image_shape != case.scan.image_shape:
            raise InputError(f"scans[{number}] must have the case's materials and image grid.")
    return scans


def _distinct(scans: Iterator[Scan | ImageScan]) -> Iterator[Scan | ImageScan]:
    """A scan that comes twice would lower the noise in silence."""
    seen = set()
    for scan in scans:
        if (key := data_key(scan)) in seen:
            raise InputError(
                "Two of the scans hold the same data, so they cannot show the noise. Choose a "
                "problem with noise, or give scans that differ."
            )
        seen.add(key)
        yield scan
