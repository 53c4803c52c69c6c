"""The simulated scans of a training, with their targets and pilots. They are kept in the cache.

Every network that is trained with the same seed and patients reads the same files.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from msctbench.checks import Array
from msctbench.files.archives import read_archive, write_archive
from msctbench.scan import Scan
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.data_step import data_step
from msctbench.solvers.parts.learned import two_step_images
from msctbench.solvers.piloted import PILOT_STRENGTH, pilot_solver
from msctbench.training.bodies import Cohort
from msctbench.training.scans import random_scan

FORMAT_VERSION = 4  # part of the folder's name; raise it when the scans or their pilots change
_PILOT_SPREAD = 0.25  # of the logarithm of the pilot's strength, which lets cp_tv change a little


@dataclass(frozen=True, eq=False)
class Example:
    """Images are (material, *image_shape) in g/ml."""

    scan: Scan
    fisher: Array  # (material, material) of a typical ray
    target: Array
    pilot: Array
    step: Array  # the data step at the pilot
    two_step: Array | None  # None under kV switching


def make(
    rng: np.random.Generator,
    cohort: Cohort,
    shares: Mapping[tuple[str, ...], float],
    largest: int,
    path: Path,
) -> None:
    """Simulate a random scan, reconstruct it, and write all of that to `path`."""
    scan, target = random_scan(rng, cohort, shares, largest)
    problem = Problem(scan)
    solver = pilot_solver(PILOT_STRENGTH * float(rng.lognormal(0, _PILOT_SPREAD)))
    with np.errstate(all="ignore"):
        state = solver.init(problem)
        for _ in range(solver.iterations or 0):
            state = solver.update(problem, state)
        step = data_step(problem, state.images)
        two_step = two_step_images(problem) if scan.has_all_bins else None
    fisher = problem.noise.fisher
    write_archive(path, [scan, fisher, target.astype(np.float32), state.images, step, two_step])


def load(path: Path) -> Example:
    return Example(*read_archive(path))
