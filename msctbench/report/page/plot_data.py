"""What the page's plots show, as plain data."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.report.figures import curves, pareto
from msctbench.report.figures.style import Styles
from msctbench.report.runs import ERRORS, Run, grouped
from msctbench.report.tables import costs
from msctbench.report.tracks import Track, clock_mark, home_machine

_MOST_POINTS = 40  # of a curve; a screen shows no more on a logarithmic axis
_PICKED = 6  # of each track's solvers, when there are too many to show all at first
_FEW = 10
_DASHES = {"-": "", "--": "7px,3px", "-.": "8px,3px,2px,3px", ":": "2px,3px"}


def solvers(
    found: Sequence[Track], styles: Styles, highlight: Sequence[str]
) -> list[dict[str, Any]]:
    best = {row.solver for track in found for row in track.ranking.rows[:_PICKED]}
    return [
        {
            "name": name,
            "colour": look["color"],
            "dashes": _DASHES[look["linestyle"]],
            "picked": len(styles) <= _FEW or name in best or name in highlight,
            "highlighted": name in highlight,
        }
        for name, look in styles.items()
    ]


def fronts(track: Track) -> dict[str, Any]:
    lines = [
        {
            "solver": solver,
            "clock": track.clock(solver),
            **{
                unit: [_plain(values) for values in pareto.trace(track, solver, cost)]
                for cost, unit in costs.UNITS.items()
            },
        }
        for solver in track.sound
    ]
    return {"name": track.name, "measure": track.measure, "lines": lines}


def convergence(problems: Mapping[str, Sequence[Run]]) -> list[dict[str, Any]]:
    home = home_machine([run for runs in problems.values() for run in runs])
    return [
        {
            "name": problem,
            "measure": ERRORS[runs[0].error_key],
            "lines": [_curve(run, home) for run in runs],
        }
        for problem, runs in problems.items()
    ]


def doses(runs: Sequence[Run]) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "measure": ERRORS[next((run for run in family if run.scored), family[0]).error_key],
            "lines": [_dose_line(*entry) for entry in grouped(family, "solver").items()],
        }
        for name, family in curves.dose_families(runs).items()
    ]


def _curve(run: Run, home: str) -> dict[str, Any]:
    iterations = run.series("iteration")
    errors = run.series(run.error_key)
    kept = np.arange(len(errors))
    if len(errors) > _MOST_POINTS:
        spread = np.geomspace(1, len(errors), _MOST_POINTS).round().astype(int) - 1
        kept = np.union1d(spread, [np.nan_to_num(errors, nan=np.inf).argmin()])
    stop = {
        "iterations": run.value("stopped/iteration"),
        **{unit: run.value(f"stopped/{cost}") for cost, unit in costs.UNITS.items()},
        "error": run.error,
    }
    return {
        "solver": run.solver,
        "seed": run.seed,
        "status": run.record.status,
        "clock": clock_mark(run.machine, home),
        "iterations": _plain(iterations[kept]),
        **{unit: _plain(run.series(cost)[kept]) for cost, unit in costs.UNITS.items()},
        "error": _plain(errors[kept]),
        "stop": dict(zip(stop, _plain(list(stop.values())), strict=True)),
    }


def _dose_line(solver: str, runs: Sequence[Run]) -> dict[str, Any]:
    errors = curves.errors_by_dose(runs)
    means = [float(np.mean(seeds)) for seeds in errors.values()]
    return {"solver": solver, "dose": list(errors), "error": _plain(means)}


def _plain(values: Sequence[float] | Array) -> list[float | None]:
    """Four digits, and None for what JSON cannot hold."""
    return [float(f"{value:.4g}") if math.isfinite(value) else None for value in values]
