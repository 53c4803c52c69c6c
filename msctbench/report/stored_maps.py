"""A stored run's maps, as arrays."""

import os
import warnings
from dataclasses import dataclass, field

from msctbench import checks
from msctbench.bench.storage.store import Store
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.paths import user_path
from msctbench.report.runs import Run, grouped, load_store
from msctbench.report.selection import matching

_ITERATES = ("stopped", "final", "oracle")
_MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class StoredMaps:
    """Images are (material, row, col) or (material, slice, row, col), in g/ml."""

    images: Array = field(repr=False)
    truth: Array | None = field(repr=False)
    materials: tuple[str, ...]
    voxel_mm: tuple[float, ...]  # along each axis of a map
    solver: str
    problem: str
    seed: int
    status: str


def load_maps(
    results_dir: str | os.PathLike[str] = "results",
    experiment: str | None = None,
    *,
    solver: str | None = None,
    problem: str | None = None,
    seed: int | None = None,
    run_id: str | None = None,
    iterate: str = "stopped",
) -> StoredMaps:
    """The maps of the one run that fits what is given, in the words of `load_runs`.

    `iterate` is `stopped`, which was chosen without the truth, `final` or `oracle`.
    """
    runs = load_store(Store(user_path(results_dir), create=False), experiment)
    run = _only([run for run in runs if run.record.config], solver, problem, seed, run_id)
    if not (arrays := run.arrays()):
        reason = run.record.reason or "Run it again with tracking.images=all."
        raise InputError(f"The run of {run.solver} has no maps. {reason}")
    images = arrays[checks.choice("iterate", iterate, [key for key in _ITERATES if key in arrays])]
    if not run.valid:
        warnings.warn(f"{run.solver} {run.record.status}: {run.record.reason}", stacklevel=2)
    voxel_mm = arrays.get("voxel_mm", [arrays["pixel_mm"]] * (images.ndim - 1))
    return StoredMaps(
        images=images,
        truth=arrays.get("truth"),
        materials=tuple(run.record.materials),
        voxel_mm=tuple(map(float, voxel_mm)),
        solver=run.solver,
        problem=run.problem,
        seed=run.seed,
        status=run.record.status,
    )


def _only(
    runs: list[Run], solver: str | None, problem: str | None, seed: int | None, run_id: str | None
) -> Run:
    if solver is not None:
        labels = matching(runs, [solver])
        runs = [run for run in runs if run.solver in labels]
    for key, wanted in {"run_id": run_id, "problem": problem, "seed": seed}.items():
        if wanted is not None:
            groups = {str(value): own for value, own in grouped(runs, key).items()}
            runs = groups[checks.choice(key, str(wanted), groups)]
    if not runs:
        raise InputError("No run in this store has ended. Repeat its command first.")
    if len(runs) > 1:
        listed = [f"{run.solver} on {run.problem}, seed {run.seed}" for run in runs[:_MOST_LISTED]]
        raise InputError(
            f"{len(runs)} runs fit, such as: {'; '.join(listed)}. Choose one by solver=, problem= "
            "and seed=, or by a run_id= from load_runs."
        )
    return runs[0]
