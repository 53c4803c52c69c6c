"""Figures of the rankings: error against cost, and errors with their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from msctbench.checks import Array
from msctbench.report.figures.style import Styles, legend_at_right, log_scale, short_names, shorten
from msctbench.report.runs import TRIVIAL
from msctbench.report.tables import costs
from msctbench.report.tracks import MIXED, Track

_POINTS = 40
_LEGEND_INCHES = 2.2
_ONLY_LOWS = "(lines of reference results: the\nleast error so far, an oracle)"


def trace(track: Track, solver: str, cost: str) -> tuple[Array, Array]:
    """Budgets, and the error at each, ending at the solver's own stop. Empty if it has none."""
    if cost == costs.SECONDS and track.machine(solver) == MIXED:
        return np.empty(0), np.empty(0)
    runs = track.counted(solver)
    end = track.metric(solver, f"stopped/{cost}")
    if not end > 0:
        return np.empty(0), np.empty(0)
    spent = np.unique(np.concatenate([costs.curve(run, cost)[0] for run in runs]))
    spent = spent[(spent > 0) & (spent < end)]
    budgets = spent if len(spent) <= _POINTS else np.geomspace(spent[0], end, _POINTS)[:-1]
    errors = costs.errors_within(runs, cost, budgets)
    known = np.isfinite(errors)
    last = track.typical(solver, lambda run: run.error)
    return np.append(budgets[known], end), np.append(errors[known], last)


def error_against_cost(found: Sequence[Track], styles: Styles) -> Figure:
    """A row for each track, against seconds and passes. Dots are where the solvers stop."""
    solvers = list(dict.fromkeys(solver for track in found for solver in _methods(track)))
    width = 6.8 + _LEGEND_INCHES
    figure = Figure(figsize=(width, max(3.1 * len(found), 0.18 * len(solvers) + 0.5)))
    figure.set_layout_engine("constrained", rect=(0, 0, 1 - _LEGEND_INCHES / width, 1))
    axes = figure.subplots(len(found), 2, squeeze=False, sharey="row")
    for track, row in zip(found, axes, strict=True):
        for panel, cost in zip(row, (costs.SECONDS, costs.PASSES), strict=True):
            _draw_traces(panel, track, cost, styles)
        row[0].set(title=track.name, ylabel=track.measure)
        if failing := [r.solver for r in track.ranking.rows if r.failures]:
            names = ", ".join(failing) if len(failing) < 3 else f"{len(failing)} solvers"
            row[1].set_title(shorten(f"not drawn, for failures: {names}", 56), size=8)
        ends = [track.typical(solver, lambda run: run.error) for solver in _methods(track)]
        if ends and min(ends) > 0:
            # First iterates can be far off, and must not squash the results.
            top = min(row[0].get_ylim()[1], max(1.2 * max(ends), 4 * min(ends)))
            row[0].set_ylim(0.85 * min(ends), max(top, 1.1 * max(ends)))
            log_scale(row[0].yaxis)
    if any(run.keeps_only_lows for track in found for run in track.runs):
        axes[-1, 1].set_xlabel(f"{axes[-1, 1].get_xlabel()}\n{_ONLY_LOWS}")
    legend_at_right(figure, solvers, styles, _LEGEND_INCHES)
    return figure


def intervals(found: Sequence[Track], styles: Styles) -> Figure:
    """A panel for each track: the ranked solvers' errors, best at the top."""
    longest = max(len(track.ranking.rows) for track in found)
    figure = Figure(figsize=(4.4 * len(found), 1 + 0.22 * longest), layout="constrained")
    for track, panel in zip(found, figure.subplots(1, len(found), squeeze=False)[0], strict=True):
        labels = []
        names = short_names((row.solver for row in track.ranking.rows), 28)
        for place, row in enumerate(track.ranking.rows):
            causes = track.causes(row)
            labels.append(names[place] + (f" ({causes})" if causes else ""))
            if track.has_error(row):
                look = styles[row.solver]
                colour = look["color"]
                thickness = look.get("linewidth", 1.5)
                panel.hlines(place, row.error.low, row.error.high, colour, linewidth=thickness)
                face = "white" if row.failures else colour
                panel.plot(row.error.value, place, "o", color=colour, markerfacecolor=face)
        panel.set_yticks(range(len(labels)), labels, fontsize=8)
        panel.set(title=track.name, xlabel=track.measure, ylim=(longest - 0.5, -0.5))
        panel.grid(True, axis="x")
        if panel.lines:
            log_scale(panel.xaxis)
    return figure


def _methods(track: Track) -> list[str]:
    """A trivial map costs next to nothing, and would stretch the axes."""
    return [solver for solver in track.sound if track.counted(solver)[0].note != TRIVIAL]


def _draw_traces(panel: Any, track: Track, cost: str, styles: Styles) -> None:
    marks = set()
    for solver in _methods(track):
        budgets, errors = trace(track, solver, cost)
        if budgets.size:
            mark = track.clock(solver) if cost == costs.SECONDS else ""
            marks.add(mark)
            face = "white" if mark else styles[solver]["color"]
            dot = {"marker": "o", "markersize": 6, "markevery": [-1], "markerfacecolor": face}
            panel.plot(budgets, errors, **styles[solver], **dot)
    label = "solver seconds" if cost == costs.SECONDS else "projector passes"
    hollow = " or ".join(sorted(marks - {""}))
    panel.set_xlabel(f"{label}\n(hollow: {hollow})" if hollow else label)
    panel.grid(True)
    if panel.lines:
        log_scale(panel.xaxis)
