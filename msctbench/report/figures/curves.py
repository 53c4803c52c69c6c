"""Error against iterations, time and dose."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from msctbench.bench.provenance.fingerprint import digest
from msctbench.report.figures.style import Styles, legend_at_right, log_scale, shorten
from msctbench.report.runs import ERRORS, Run, grouped
from msctbench.solvers.core.loop import DIVERGED

_ITERATION = "iteration"
_SECONDS = "solver seconds"


def convergence(runs: Sequence[Run], styles: Styles) -> Figure:
    """One problem: error against iteration, and against time on each machine. A line a seed."""
    timed = [run for run in runs if np.isfinite(run.series("solver_seconds")).any()]
    machines = grouped(timed, "machine")
    key = runs[0].error_key
    figure, axes = _panels(1 + len(machines), len(grouped(runs, "solver")))
    _draw(axes[0], runs, key, _ITERATION, styles)
    for panel, (machine, own) in zip(axes[1:], machines.items(), strict=True):
        _draw(panel, own, key, _SECONDS, styles)
        panel.set_title(shorten(machine, 60), fontsize=8)
    axes[0].set_ylabel(ERRORS[key])
    return _finish(figure, axes, runs, styles)


def by_material(runs: Sequence[Run], styles: Styles, against_time: bool) -> Figure:
    """One problem: a panel for each material, and a row of them for each machine if timed."""
    names = runs[0].record.materials
    rows = grouped(runs, "machine") if against_time else {"": list(runs)}
    figure, axes = _panels(len(names), len(grouped(runs, "solver")), len(rows))
    for row, (machine, own) in zip(axes.reshape(len(rows), -1), rows.items(), strict=True):
        for panel, name in zip(row, names, strict=True):
            _draw(panel, own, f"rel_error/{name}", _SECONDS if against_time else _ITERATION, styles)
            panel.set_title(name)
        row[0].set_ylabel("relative error (dot: oracle's least)")
        if machine:
            row[len(row) // 2].set_xlabel(f"{_SECONDS} ({machine})")
    return _finish(figure, axes, runs, styles)


def dose_families(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Runs whose problems differ in the dose alone, wherever there are several doses."""
    families: dict[str, list[Run]] = {}
    for run in runs:
        if noise := run.record.problem.get("noise"):
            rest = {key: value for key, value in noise.items() if key not in ("name", "dose")}
            families.setdefault(digest({**run.record.problem, "noise": rest}), []).append(run)
    return {
        min(family, key=lambda run: abs(np.log(_dose(run)))).problem: family
        for family in families.values()
        if len({_dose(run) for run in family}) > 1
    }


def against_dose(runs: Sequence[Run], styles: Styles) -> Figure:
    """Means and ranges over the seeds. A dose at which a seed failed has no point."""
    figure, axes = _panels(2, len(grouped(runs, "solver")))
    key = next((run for run in runs if run.scored), runs[0]).error_key
    for panel, kind, title in zip(
        axes, ("stopped", "oracle"), ("chosen without the truth", "oracle"), strict=True
    ):
        for solver, own in grouped(runs, "solver").items():
            by_dose = errors_by_dose(own, kind)
            doses = list(by_dose)
            errors = list(by_dose.values())
            panel.plot(
                doses, [np.mean(e) for e in errors], marker="o", markersize=3, **styles[solver]
            )
            panel.vlines(
                doses, [*map(np.min, errors)], [*map(np.max, errors)], color=styles[solver]["color"]
            )
        panel.set(title=title, xlabel="dose, relative to the scanner's own")
        log_scale(panel.xaxis)
    axes[0].set_ylabel(ERRORS[key])
    return _finish(figure, axes, runs, styles)


def errors_by_dose(runs: Sequence[Run], kind: str = "stopped") -> dict[float, list[float]]:
    """Each seed's error, NaN for a failure, by rising dose."""
    found: dict[float, list[float]] = {}
    for run in sorted(runs, key=_dose):
        error = run.value(f"{kind}/{run.error_key}") if run.valid else np.nan
        found.setdefault(_dose(run), []).append(error)
    return found


def _dose(run: Run) -> float:
    return float(run.record.problem["noise"].get("dose", 1))


def _panels(columns: int, solvers: int, rows: int = 1) -> tuple[Figure, Any]:
    """Margins are set by hand: automatic layout would double the time of a report."""
    width, height = 3.3 * columns + 3.2, max(3.4 * rows, 0.18 * solvers + 0.5)
    figure = Figure(figsize=(width, height))
    margins = {
        "left": 0.7 / width,
        "right": 1 - 2.6 / width,
        "bottom": 0.55 / height,
        "top": 1 - 0.35 / height,
    }
    axes = figure.subplots(
        rows, columns, squeeze=False, gridspec_kw={**margins, "wspace": 0.22, "hspace": 0.35}
    )
    return figure, axes.ravel()


def _draw(panel: Any, runs: Sequence[Run], key: str, x_label: str, styles: Styles) -> None:
    for run in runs:
        errors = run.series(key)
        x = run.series("solver_seconds" if x_label == _SECONDS else "iteration")
        if np.isfinite(errors + x).any():
            marks = {"marker": "o", "markersize": 4, "markevery": [int(np.nanargmin(errors))]}
            label = DIVERGED if run.record.status == DIVERGED else None
            panel.plot(x, np.maximum(errors, 1e-12), label=label, **styles[run.solver], **marks)
    panel.set_xlabel(x_label)
    if x_label == _SECONDS and panel.lines:
        log_scale(panel.xaxis)


def _finish(figure: Figure, axes: Any, runs: Sequence[Run], styles: Styles) -> Figure:
    for panel in axes:
        values = np.concatenate([[np.nan], *(line.get_ydata() for line in panel.lines)])
        if np.isfinite(values).any():
            # A diverging run must not squash the others.
            least = np.nanmin(values)
            panel.set_ylim(0.9 * least, 1.1 * min(np.nanmax(values), max(3, 3 * least)))
            log_scale(panel.yaxis)
            _cross_diverged(panel)
        panel.grid(True)
    legend_at_right(figure, list(grouped(runs, "solver")), styles, 2.55)
    return figure


def _cross_diverged(panel: Any) -> None:
    """At the end of each such line, or at the top of the axes if it has left them."""
    for line in [line for line in panel.lines if line.get_label() == DIVERGED]:
        x, y = line.get_xydata()[-1]
        top = panel.get_ylim()[1]
        panel.plot(x, np.fmin(y, top), "X", color=line.get_color(), clip_on=False, zorder=4)
