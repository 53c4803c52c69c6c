"""Fills the page's template with the tables, plots and images of a set of runs."""

import math
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from msctbench import __version__
from msctbench.files.atomic import write_text
from msctbench.report.analysis import Analysis
from msctbench.report.leaderboard.findings import verdict
from msctbench.report.page import plot_data, viewer
from msctbench.report.runs import Run
from msctbench.report.tables import by_problem, findings, ranking
from msctbench.report.tables.export import cell_text

# Each may use what those before it define.
_SCRIPTS = ("choices.js", "page.js", "labels.js", "chart.js", "plots.js", "viewer.js")


def write_page(analysis: Analysis, title: str, path: Path, all_images: bool = False) -> Path:
    most_bytes = math.inf if all_images else viewer.MOST_BYTES
    images, left_out = viewer.pack(analysis.problems, analysis.highlight, most_bytes)
    problems = plot_data.convergence(analysis.problems)
    data = {
        "solvers": plot_data.solvers(analysis.tracks, analysis.styles, analysis.highlight),
        "fronts": [plot_data.fronts(track) for track in analysis.tracks],
        "doses": plot_data.doses(analysis.runs),
        "problems": [{**problem, "images": images.get(problem["name"])} for problem in problems],
        "mostSteps": viewer.MOST_STEPS,
    }
    answers = [
        {
            "name": track.name,
            "verdict": findings.verdict(track),
            "table": _cells(ranking.brief_table([track]).drop(columns="track")),
        }
        for track in analysis.tracks
    ]
    tables = {**analysis.tables, "commands": _commands(analysis.runs)}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    html = environment.from_string(_source("report.html")).render(
        title=title,
        version=__version__,
        runs=len(analysis.runs),
        failed=by_problem.failure_summary(analysis.runs),
        caveats=analysis.caveats,
        board=analysis.board and verdict(analysis.board),
        answers=answers,
        tables={name: _cells(table) for name, table in tables.items()},
        left_out=left_out,
        data=data,
        css=_source("report.css"),
        scripts=[_plotly(), *map(_source, _SCRIPTS)],
    )
    return write_text(path, html)


def _source(name: str) -> str:
    return (resources.files("msctbench.report.page") / "templates" / name).read_text("utf-8")


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def _commands(runs: Sequence[Run]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "problem": run.problem,
            "solver": run.solver,
            "seed": run.seed,
            "status": run.record.status,
            "command": run.record.command,
        }
        for run in runs
    )


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    """Each row's solver and problem, and its cells' texts with their numbers, to sort by."""
    rows = [
        {
            "solver": row.get("solver", ""),
            "problem": row.get("problem", ""),
            "cells": [(cell_text(value), _number(value)) for value in row.values()],
        }
        for row in table.to_dict("records")
    ]
    return {"headers": list(table.columns), "rows": rows}


def _number(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, int | float) and math.isfinite(value) else ""
