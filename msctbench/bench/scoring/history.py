"""Watches a run, with the clock stopped: per-iteration metrics, and the iterates worth keeping."""

from collections import defaultdict

import numpy as np

from msctbench.bench.scoring import metrics
from msctbench.bench.scoring.regions import RegionMeter
from msctbench.bench.scoring.registry import Maps
from msctbench.checks import Array
from msctbench.simulation.case import Case
from msctbench.solvers.core.loop import DISCREPANCY as DISCREPANCY
from msctbench.solvers.core.loop import Progress, Result
from msctbench.solvers.core.residual import ResidualMeter

_COSTS = ("solver_seconds", "projector_passes", "data_residual")


class History:
    """A callback for `loop.run`.

    Without `residuals` it saves a projection an iteration, unless there is no truth to judge by.
    """

    def __init__(self, case: Case, snapshots: int, residuals: bool = True) -> None:
        self.case = case
        self._residuals = residuals or case.truth is None
        self.series: dict[str, list[float]] = defaultdict(list)
        self.snapshots: dict[int, Array] = {}
        self._most_snapshots = snapshots
        self._regions = RegionMeter(case.regions)
        self._deviations: list[float] = []
        self._truth = None if case.truth is None else case.truth.astype(np.float32)
        self._oracle = np.zeros(case.scan.image_shape, np.float32)
        self._least = np.full(len(case.scan.materials), np.inf)
        self._least_at = np.zeros(len(case.scan.materials), int)

    def __call__(self, progress: Progress) -> None:
        images = progress.images
        values = {"solver_seconds": progress.seconds, "projector_passes": progress.passes}
        if self._residuals:
            values["data_residual"] = progress.residual().relative
        deviations = self._regions.deviations(images)
        if deviations.size:
            self._deviations.append(float(deviations.max()))
            values["region_error"] = deviations.mean()
        if self._truth is not None:
            errors = metrics.relative_errors(images, self._truth)
            values |= metrics.named_errors(errors, self.case.scan.materials)
            for material in np.flatnonzero(~(errors >= self._least)):
                self._oracle[material] = images[material]
                self._least[material] = errors[material]
                self._least_at[material] = progress.iteration
        values |= Maps(images, self.case).values("fraction_rmse")
        for key, value in values.items():
            if np.isfinite(value) or key in self.series:
                self.series[key].append(float(value))
        if progress.iteration.bit_count() == 1 and self._most_snapshots:
            self.snapshots[progress.iteration] = images

    def finish(self, result: Result) -> tuple[dict[str, Array], dict[str, float]]:
        """The kept images (`final`, `stopped` and, given a truth, `oracle`) and their metrics."""
        images = {"final": result.images, "stopped": result.stopped_images}
        summary = self._costs("final", result.iterations)
        summary |= self._costs("stopped", result.stopped_iteration)
        if result.iterations and not self._residuals:
            summary |= self._last_residuals(result)
        if self._truth is not None and result.iterations:
            last_is_best = (self._least_at == result.iterations).all()
            images["oracle"] = result.images if last_is_best else self._oracle
            for name, iteration in zip(result.materials, self._least_at, strict=True):
                summary[f"oracle/iteration/{name}"] = float(iteration)
        # Two of the three are often one array, which is scored once.
        distinct = {id(array): array for array in images.values()}
        scores = {key: metrics.score(array, self.case) for key, array in distinct.items()}
        for kind, array in images.items():
            summary |= {f"{kind}/{key}": value for key, value in scores[id(array)].items()}
        self._thin_snapshots(result)
        return images, summary | self._tolerances()

    def _costs(self, kind: str, iteration: int) -> dict[str, float]:
        known = [key for key in _COSTS if iteration and key in self.series]
        costs = {f"{kind}/{key}": self.series[key][iteration - 1] for key in known}
        return {f"{kind}/iteration": float(iteration), **costs}

    def _last_residuals(self, result: Result) -> dict[str, float]:
        stopped = result.residual
        if result.stopped_iteration != result.iterations:
            stopped = ResidualMeter(self.case.scan)(result.stopped_images)
        return {
            "final/data_residual": result.residual.relative,
            "stopped/data_residual": stopped.relative,
        }

    def _tolerances(self) -> dict[str, float]:
        found = {}
        for percent in metrics.TOLERANCES:
            if first := metrics.settled_from(self._deviations, percent / 100):
                found[f"iterations_to_{percent}_percent"] = float(first)
                if seconds := self.series.get("solver_seconds"):
                    found[f"seconds_to_{percent}_percent"] = seconds[first - 1]
        return found

    def _thin_snapshots(self, result: Result) -> None:
        if self._most_snapshots and result.iterations:
            self.snapshots[result.iterations] = result.images
            steps = sorted(self.snapshots)
            kept = np.linspace(len(steps) - 1, 0, self._most_snapshots).round().astype(int)
            self.snapshots = {steps[i]: self.snapshots[steps[i]] for i in sorted(set(kept))}
