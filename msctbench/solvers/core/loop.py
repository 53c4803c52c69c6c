"""The one loop that runs every solver: limits, the clock and divergence."""

import collections
import functools
import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.compiled.jit import compile_seconds
from msctbench.projection.projector import inner
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core import diagnosis
from msctbench.solvers.core.contract import Solver, State
from msctbench.solvers.core.outliers import without_hot_counts
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.core.residual import Residual, ResidualMeter
from msctbench.solvers.core.result import (
    CONVERGED,
    DIVERGED,
    ITERATION_LIMIT,
    STALLED,
    TIME_LIMIT,
    Result,
)

__all__ = [
    "CONVERGED", "DISCREPANCY", "DIVERGED", "ITERATION_LIMIT", "STALLED", "STOPPING_RULES",
    "TIME_LIMIT", "ContractError", "Progress", "Result", "run",
]  # fmt: skip

STOPPING_RULES = ("last", "discrepancy")
# The discrepancy principle's τ: stop once the residual is within this many times the noise.
DISCREPANCY = 1.1
# No X-ray gets through a pixel that attenuates by exp(-1000): such an iterate has exploded.
_MOST_LOG_ATTENUATION = 1e3
# Before this iteration, a sound solver may still overshoot.
_FIRST_RESIDUAL_CHECK = 16
# A step of more than this share of the images is no settling. It is a cycle if the next step
# undoes all but `_CYCLE_GAP` of it: such a swing would take hundreds of iterations to die away.
_LARGE_STEP = 0.03
_CYCLE_GAP = 0.02
# A residual is still falling if as many iterations again would take off this share, at its pace.
_STILL_FALLING = 0.1


@dataclass(frozen=True)
class Progress:
    """What a callback sees after each iteration. `images` is its own copy."""

    iteration: int
    images: Array
    seconds: float
    passes: float
    residual: Callable[[], Residual]


class ContractError(TypeError):
    """A solver returned something that the loop cannot use."""


def run(
    solver: Solver,
    scan: Scan | ImageScan,
    callback: Callable[[Progress], None] | None = None,
    stopping: str = "last",
    flaws: Sequence[str] = (),
) -> Result:
    """Iterate until the solver converges, reaches a limit or diverges.

    `stopping` picks `Result.stopped_images`, and never ends the run. "discrepancy" picks the first
    iterate that fits the data to within the noise, or failing that the nearest; a solver that
    converges has picked its last iterate itself. The rule is on the solver's clock. Before that
    starts, the scan's stages are undone and its hot counts are left out. `flaws` are warnings of
    what is wrong with the scan.
    """
    checks.choice("stopping", stopping, STOPPING_RULES)
    scan, warnings = without_hot_counts(Problem(scan).data)
    problem, clock, meter = Problem(scan), _Clock(), ResidualMeter(scan)

    def progress(iteration: int, images: Array) -> Progress:
        residual = functools.cache(functools.partial(meter, images))
        return Progress(iteration, images, clock.seconds, problem.passes, residual)

    recent = collections.deque([progress(0, problem.zeros())], maxlen=3)
    nearest: Progress | None = None
    least = math.inf  # its discrepancy
    state = clock.time(solver.init, problem)
    _images_of(state, scan, "init")
    for iteration in itertools.count(1):
        state = clock.time(solver.update, problem, state)
        images = _images_of(state, scan, "update")
        if reason := _explosion(images, scan):
            status, reason = DIVERGED, f"{reason} at iteration {iteration}"
            break
        if stopping == "discrepancy" and least > DISCREPANCY and isinstance(scan, Scan):
            found = clock.time(meter.of_rays, clock.time(problem.project_ahead, images))
            recent.append(replace(progress(iteration, images), residual=_known(found)))
            if found.discrepancy < least:
                nearest, least = recent[-1], found.discrepancy
        else:
            recent.append(progress(iteration, images))
        if callback:
            callback(recent[-1])
        status = _limit(solver, state, iteration, clock.seconds)
        if reason := _oscillation(recent, scan, ending=bool(status)):
            status = DIVERGED
        if status:
            break
    last = recent[-1]
    stopped = last if nearest is None or status == CONVERGED else nearest
    if status != DIVERGED:
        unrest = _unrest(solver, scan, recent, status)
        findings = diagnosis.examine(
            scan, last.images, last.residual(), unrest, solver.promises_fit, bool(flaws)
        )
        warnings += findings.sentences
        if status == CONVERGED and solver.promises_fit and not findings.fitted:
            status = STALLED
    return Result(
        images=last.images,
        materials=scan.materials,
        status=status,
        reason=reason and f"{reason}. {solver.advice()}",
        iterations=last.iteration,
        seconds=clock.seconds,
        passes=problem.passes,
        residual=last.residual(),
        zero_counts=scan.zero_counts if isinstance(scan, Scan) else 0,
        stopped_images=stopped.images,
        stopped_iteration=stopped.iteration,
        warnings=(*flaws, *warnings),
    )


class _Clock:
    seconds = 0.0

    def time(self, function: Callable[..., Any], *arguments: Any) -> Any:
        start = time.perf_counter() - compile_seconds()
        with np.errstate(all="ignore"):  # overflow ends in the status `diverged`, not in warnings
            result = function(*arguments)
        self.seconds += time.perf_counter() - compile_seconds() - start
        return result


def _images_of(state: Any, scan: Scan | ImageScan, method: str) -> Array:
    if not isinstance(state, State):
        raise ContractError(
            f"{method}() must return a State, such as "
            f"State(images=...), not {type(state).__name__}."
        )
    if np.shape(state.images) != scan.image_shape:
        axes = "slice, row, col" if len(scan.image_shape) == 4 else "row, col"
        raise ContractError(
            f"{method}() returned images of shape {np.shape(state.images)}. They must be "
            f"{scan.image_shape}: (material, {axes})."
        )
    with np.errstate(over="ignore"):
        images = np.array(state.images, np.float32)
    return images


def _explosion(images: Array, scan: Scan | ImageScan) -> str:
    flat = images.reshape(len(images), -1)
    largest = np.maximum(flat.max(axis=1), -flat.min(axis=1))
    attenuation = float((largest * np.abs(scan.mean_attenuation).max(axis=0)).max() * scan.pixel_mm)
    if not math.isfinite(attenuation):
        return "the images became NaN or infinite"
    return "the images grew without bound" if attenuation > _MOST_LOG_ATTENUATION else ""


def _limit(solver: Solver, state: State, iteration: int, seconds: float) -> str:
    if state.converged:
        return CONVERGED
    if solver.iterations is not None and iteration >= solver.iterations:
        return ITERATION_LIMIT
    return TIME_LIMIT if solver.seconds is not None and seconds >= solver.seconds else ""


def _is_useless(*residuals: Residual) -> bool:
    """Clearly worse than nothing, and not because the scan holds nothing but noise."""
    return not all(r.relative < 1.05 or r.discrepancy < 2 or r.chi_square < 2 for r in residuals)


def _known(residual: Residual) -> Callable[[], Residual]:
    return lambda: residual


def _oscillation(recent: Sequence[Progress], scan: Scan | ImageScan, ending: bool) -> str:
    """A bounded oscillation never explodes. Looking for one costs a projection, so look rarely."""
    iteration = recent[-1].iteration
    if iteration < _FIRST_RESIDUAL_CHECK or not (ending or iteration.bit_count() == 1):
        return ""
    if _is_useless(recent[-1].residual(), recent[-2].residual()):
        return f"at iteration {iteration}, the fit to the data is worse than an empty image's"
    step = _change(recent[-2], recent[-1], scan) if ending else 0
    if step > _LARGE_STEP and _change(recent[-3], recent[-1], scan) < _CYCLE_GAP * step:
        return f"the iterates swing between two images that are {step:.0%} apart"
    return ""


def _change(earlier: Progress, later: Progress, scan: Scan | ImageScan) -> float:
    """The distance between two iterates over their size, both as attenuation in the bins."""
    a, b = (mix(scan.mean_attenuation, progress.images) for progress in (earlier, later))
    return math.sqrt(inner(a - b, a - b) / max(inner(a, a), inner(b, b), 1e-30))


def _unrest(solver: Solver, scan: Scan | ImageScan, recent: Sequence[Progress], status: str) -> str:
    """If the run's own course could explain a large residual, the sentence that says so."""
    if status == CONVERGED:
        return ""
    earlier, last = recent[-2], recent[-1]
    if last.iteration >= _FIRST_RESIDUAL_CHECK and _change(earlier, last, scan) > _LARGE_STEP:
        return f"The iterates oscillate. {solver.advice()}"
    fall = 1 - last.residual().relative / max(earlier.residual().relative, 1e-30)
    if last.iteration < _FIRST_RESIDUAL_CHECK or fall * last.iteration > _STILL_FALLING:
        return "The solver had not finished: allow it more iterations or seconds."
    return ""
