"""Tables by problem: the leaderboard, timings and tolerances, failures and caveats."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from msctbench.bench.scoring.metrics import TOLERANCES
from msctbench.bench.storage.record import SKIPPED
from msctbench.checks import Array
from msctbench.report.runs import ERRORS, Run, grouped
from msctbench.report.tracks import MIXED, causes, clock_mark, home_machine

_MOST_NAMED = 3  # solvers in a sentence that must leave room on a phone's first screen


def leaderboard(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each problem and solver, best first. Values are means over the seeds.

    `error` is that of the iterate chosen without the truth. A solver that failed on a seed has no
    values, since a mean over the rest would flatter it, and one that lacks seeds comes after
    those that have more.
    """
    known = [run for run in runs if run.record.config]
    home = home_machine(known)
    rows = []
    for problem, group in grouped(known, "problem").items():
        own = [
            {
                "problem": problem,
                "solver": solver,
                "seeds": len(seeds),
                **(_means(seeds, home) if all(run.valid for run in seeds) else {}),
                "failures": sum(not run.valid for run in seeds),
                "status": _statuses(seeds),
            }
            for solver, seeds in grouped(group, "solver").items()
        ]
        rows += sorted(own, key=_standing)
    table = pd.DataFrame(rows)
    last = ["clock", "failures", "status", "measure"]
    table = table.reindex(columns=[*(name for name in table if name not in last), *last])
    return table.dropna(axis=1, how="all")


def _standing(row: dict[str, Any]) -> tuple[int, int, float]:
    return row["failures"] - row["seeds"], row["failures"], row.get("error", np.inf)


def _means(seeds: Sequence[Run], home: str) -> dict[str, Any]:
    key = seeds[0].error_key
    materials = seeds[0].record.materials
    errors = _values(seeds, f"stopped/{key}")
    machine = seeds[0].machine if len(grouped(seeds, "machine")) == 1 else MIXED
    return {
        "error": errors.mean(),
        "sd": errors.std(ddof=1) if len(errors) > 1 else np.nan,
        "last error": _values(seeds, f"final/{key}").mean(),
        "oracle error": _values(seeds, f"oracle/{key}").mean(),
        **{f"error {m}": _values(seeds, f"stopped/rel_error/{m}").mean() for m in materials},
        "SSIM": np.mean([_values(seeds, f"stopped/ssim/{m}") for m in materials]),
        "cross-talk": _values(seeds, "stopped/crosstalk").mean(),
        "iteration": _values(seeds, "stopped/iteration").mean(),
        "passes": _values(seeds, "stopped/projector_passes").mean(),
        "seconds": np.nan if machine == MIXED else _values(seeds, "stopped/solver_seconds").mean(),
        "clock": clock_mark(machine, home) or None,
        "measure": ERRORS[key],
    }


def timings(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each problem, solver and machine: cost, and the way to Mory's tolerances.

    A tolerance is blank unless every seed reached it.
    """
    groups: dict[tuple[str, str, str], list[Run]] = {}
    for run in runs:
        if run.scored:
            groups.setdefault((run.problem, run.solver, run.machine), []).append(run)
    return pd.DataFrame(
        {
            "problem": problem,
            "solver": solver,
            "machine": machine,
            "iterations": _values(seeds, "final/iteration").mean(),
            "ms an iteration": 1000 * np.mean([iteration_seconds(run) for run in seeds]),
            "memory MB": _values(seeds, "solver_memory_mb").mean(),
            **{
                f"{unit} to {percent} %": _values(seeds, f"{unit}_to_{percent}_percent").mean()
                for percent in TOLERANCES
                for unit in ("iterations", "seconds")
            },
        }
        for (problem, solver, machine), seeds in groups.items()
    )


def failures(runs: Sequence[Run]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "problem": run.problem,
            "solver": run.solver,
            "seed": run.seed if run.record.config else "",
            "status": run.record.status,
            "reason": run.record.reason,
            "command": run.record.command,
        }
        for run in runs
        if not run.valid
    )


def failure_summary(runs: Sequence[Run]) -> str:
    """The runs without a valid result, by cause, with their solvers; empty if there is none."""
    by_cause: dict[str, list[Run]] = {}
    # A solver that declines a problem has not gone wrong, so it comes last.
    for run in sorted(runs, key=lambda run: run.record.status == SKIPPED):
        if not run.valid:
            by_cause.setdefault(causes([run], 0), []).append(run)
    sentences = []
    for own in by_cause.values():
        names = [run.record.name if run.record.status == SKIPPED else run.solver for run in own]
        names = list(dict.fromkeys(names))
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        sentences.append(f"{causes(own, 0)}: {', '.join(names[:_MOST_NAMED])}{more}.")
    return f"Of {len(runs)} runs, {' '.join(sentences)}" if sentences else ""


def warnings(runs: Sequence[Run]) -> pd.DataFrame:
    return pd.DataFrame(
        {"problem": run.problem, "solver": run.solver, "seed": run.seed, "warning": warning}
        for run in runs
        for warning in run.record.warnings
    )


def caveats(runs: Sequence[Run]) -> list[str]:
    """Whatever makes a comparison in this store uneven."""
    scored = [run for run in runs if run.scored]
    found = []
    if len(machines := grouped(scored, "machine")) > 1:
        found.append(
            f"Timings come from {len(machines)} different machines or thread counts, and are not "
            f"pooled: {'; '.join(machines)}."
        )
    if any(run.keeps_only_lows for run in scored):
        found.append(
            "Before its last iterate, a reference result's curve and its error at a given cost are "
            "its least error so far (oracle). Its rank is not affected."
        )
    for problem, group in grouped([run for run in scored if not run.shipped], "problem").items():
        data = [{run.record.data_key for run in same} for same in grouped(group, "seed").values()]
        if any(len(keys - {""}) > 1 for keys in data):
            found.append(
                f"{problem}: the solvers saw different data for one seed, and only the latest "
                "data count in the ranking. Repeat the others' commands."
            )
    return found


def iteration_times(run: Run) -> Array:
    """Seconds of each iteration. The first holds the set-up, so it counts only if it is alone."""
    seconds = run.series("solver_seconds")
    return np.diff(seconds) / np.diff(run.series("iteration")) if len(seconds) > 1 else seconds


def iteration_seconds(run: Run) -> float:
    """The median iteration."""
    times = iteration_times(run)
    return float(np.median(times)) if times.size else np.nan


def _values(runs: Sequence[Run], key: str) -> Any:
    return np.array([run.value(key) for run in runs])


def _statuses(runs: Sequence[Run]) -> str:
    counts = Counter(run.record.status for run in runs)
    return ", ".join(f"{n} {status}" if len(counts) > 1 else status for status, n in counts.items())
