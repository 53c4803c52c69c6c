"""`msctbench run`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from msctbench.bench.run.mlflow_process import mlflow_process
from msctbench.terminal import note, print_table, printable

if TYPE_CHECKING:
    from msctbench.bench.run.attempt import Outcome

_NO_STORE = {"tracking=none", "--help", "-h", "--cfg", "-c", "--info", "-i"}
_COLUMNS = {
    "iterations": "final/iteration",
    "seconds": "final/solver_seconds",
    "residual": "final/data_residual",
    "stopped at": "stopped/iteration",
}
_ERRORS = {"ranked error": "stopped", "last error": "final", "oracle error": "oracle"}


def main(arguments: Sequence[str]) -> int:
    with mlflow_process(wanted=_NO_STORE.isdisjoint(arguments)) as mlflow:
        from msctbench.bench.run.app import run_hydra  # which loads beside MLflow

        done = run_hydra(arguments, mlflow=mlflow)
    return summarise([outcome for _, outcome in done])


def summarise(outcomes: Sequence["Outcome"]) -> int:
    """Print what became of each job, and return the exit code."""
    if not outcomes:  # --cfg, --info and the like
        return 0
    rows = [
        [
            outcome.title,
            outcome.record.status + " (reused)" * outcome.reused,
            *(outcome.record.summary.get(key, "") for key in _COLUMNS.values()),
            *(_or_blank(outcome.error(iterate)) for iterate in _ERRORS.values()),
        ]
        for outcome in outcomes
    ]
    print_table(["job", "status", *_COLUMNS, *_ERRORS], rows)
    for outcome in outcomes:
        if outcome.record.reason:
            note(f"{outcome.title}: {outcome.record.status}: {outcome.record.reason}")
        for sentence in outcome.record.warnings:
            note(f"{outcome.title}: warning: {sentence}")
    if zeros := max(outcome.record.summary.get("zero_counts", 0) for outcome in outcomes):
        print(
            f"Up to {zeros:,.0f} counts of a scan are zero; for a "
            "logarithm, half a count stands in."
        )
    if reused := sum(outcome.reused for outcome in outcomes):
        print(f"Skipped {reused} already finished; force=true redoes them.")
    if wall := sum(outcome.wall_seconds for outcome in outcomes):
        share = sum(outcome.tracking_seconds for outcome in outcomes) / wall
        print(f"The jobs took {wall:.1f} s, {share:.1%} of it tracking.")
    for store in dict.fromkeys(outcome.store for outcome in outcomes if outcome.store):
        print(printable(f"Store: {store}"))
    for trouble in dict.fromkeys(outcome.trouble for outcome in outcomes if outcome.trouble):
        note(f"error: {trouble}")
    if bad := sum(not outcome.ok for outcome in outcomes):
        note(
            f"error: {bad} of {len(outcomes)} jobs failed or are not "
            "stored. Repeat the command to redo them."
        )
    return int(bad > 0)


def _or_blank(value: float | None) -> float | str:
    return "" if value is None else value
