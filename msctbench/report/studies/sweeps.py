"""Studies that vary one thing: a table, a figure and a few sentences for each kind."""

import math
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from msctbench.bench.scoring.metrics import TOLERANCES
from msctbench.report.analysis import Analysis
from msctbench.report.figures import curves, style
from msctbench.report.runs import Run, grouped
from msctbench.report.tables import clinical
from msctbench.report.tables.export import cell_text, write_findings, write_table
from msctbench.report.tracks import causes

_TABLE = ("csv", "md")
_MARKERS = "osD^vP*X"
_EFFECTS = {
    "lower error": "these changes lower the error",
    "higher error": "these changes raise the error",
    "tie": "these changes have no clear effect",
}


def write_dose(analysis: Analysis, folder: Path) -> list[Path]:
    written = write_errors(_by_condition(analysis), folder)
    families = curves.dose_families(analysis.runs)
    lines = [] if families else ["Only one dose was run."]
    for number, (name, family) in enumerate(families.items(), 1):
        stem = f"dose_{number}" if len(families) > 1 else "dose"
        written += style.save(curves.against_dose(family, analysis.styles), folder / stem, ["png"])
        lines += [f"{name}: {line}" if len(families) > 1 else line for line in _dose_lines(family)]
    return written + write_findings(folder / "findings.md", lines)


def write_conditions(analysis: Analysis, folder: Path) -> list[Path]:
    """Each solver's error under each condition. The first condition is the reference."""
    errors = _by_condition(analysis)
    written = write_errors(errors, folder)
    measures = " or ".join(dict.fromkeys(track.measure for track in analysis.tracks))
    figure = _dots(errors, f"{measures} (no mark: a seed had no result)", analysis.styles)
    written += style.save(figure, folder / "errors", ["png"])
    conditions = list(_conditions(analysis).values())
    lines = [
        _condition_line(errors, place, _bases(runs) == _bases(conditions[0]))
        + _gaps(errors.iloc[place], runs)
        for place, runs in enumerate(conditions)
    ]
    return written + write_findings(folder / "findings.md", lines)


def write_errors(errors: pd.DataFrame, folder: Path) -> list[Path]:
    """The table of (condition, solver)."""
    written = write_table(errors.reset_index(), folder / "errors", ["csv"])
    headed = errors.add_prefix("error of ").reset_index()
    return written + write_table(headed, folder / "errors", ["md"])


def write_iodine(analysis: Analysis, folder: Path) -> list[Path]:
    table = clinical.iodine_by_condition(_conditions(analysis))
    return write_table(table, folder / "iodine", _TABLE)


def write_ablation(analysis: Analysis, folder: Path) -> list[Path]:
    """An arm named "BASE + x" or "BASE - x" is set against the solver named BASE."""
    rows = []
    for track in analysis.tracks:
        ranked = {row.solver: row for row in track.ranking.rows if track.has_error(row)}
        for arm in grouped(track.runs, "solver"):
            base = re.split(r" [+-] ", arm)[0]
            if base == arm or base not in ranked:
                continue
            row = next(row for row in track.ranking.rows if row.solver == arm)
            entry: dict[str, object] = {"track": track.name, "solver": arm}
            if row.failures or ranked[base].failures:
                entry["effect"] = track.causes(row) or f"{base}: {track.causes(ranked[base])}"
            else:
                ratio = track.ranking.ratio(arm, base)
                change = "lower error" if ratio.value < 1 else "higher error"
                entry |= {
                    "effect": "tie" if ratio.includes_one else change,
                    "error / base's": ratio.value,
                    "ratio low": ratio.low,
                    "ratio high": ratio.high,
                    "passes": track.metric(arm, "stopped/projector_passes"),
                    "base's passes": track.metric(base, "stopped/projector_passes"),
                }
            rows.append(entry)
    table = pd.DataFrame(rows)
    written = write_table(analysis.tables["leaderboard"], folder / "leaderboard", ["csv"])
    written += write_table(analysis.ranking, folder / "ranking", _TABLE)
    written += write_table(table, folder / "effects", _TABLE)
    lines = []
    if "error / base's" in table:
        written += style.save(_forest(table), folder / "effects", ["png"])
        lines = _effect_lines(table)
    return written + write_findings(folder / "findings.md", [*lines, *analysis.caveats])


def write_tolerances(analysis: Analysis, folder: Path) -> list[Path]:
    table = analysis.tables["timings"]
    written = write_table(table, folder / "tolerances", _TABLE)
    lines = []
    for problem, runs in list(analysis.problems.items())[:1]:
        figure = curves.convergence(runs, analysis.styles)
        written += style.save(figure, folder / "convergence", ["png"])
        for _, own in table[table["problem"] == problem].groupby("machine"):
            lines += [_tolerance_line(own.set_index("solver"), percent) for percent in TOLERANCES]
    return written + write_findings(folder / "findings.md", lines)


def _conditions(analysis: Analysis) -> dict[str, list[Run]]:
    """Runs by problem, named without the parts that all the problems' names share."""
    problems = grouped([run for run in analysis.runs if run.record.config], "problem")
    parts = {name: [p for p in re.split(r", | \(|\)$", name) if p] for name in problems}
    shared = set.intersection(*map(set, parts.values())) if len(parts) > 1 else set()
    kept = [[part for part in own if part not in shared] for own in parts.values()]
    short = [_condition_name(own, kept[0] if place else []) for place, own in enumerate(kept)]
    return (
        dict(zip(short, problems.values(), strict=True))
        if len(set(short)) == len(short)
        else problems
    )


def _condition_name(parts: Sequence[str], reference: Sequence[str]) -> str:
    """Settings are named without their group, and only where they differ from the reference's.

    A flag is named if it is on, or as "no …" if the reference has it on.
    """
    words = []
    for part in parts:
        bare = re.sub(r"^\w+\.(?=[\w.]+=)", "", part)
        if part.endswith("=false"):
            if f"{part.removesuffix('false')}true" in reference:
                words.append(f"no {bare.removesuffix('=false')}")
        elif "=" not in part or part not in reference:
            words.append(bare.removesuffix("=true"))
    return ", ".join(words) or "default"


def _by_condition(analysis: Analysis) -> pd.DataFrame:
    """(condition, solver) means over the seeds; NaN unless every seed has a valid result."""
    rows = {}
    for name, runs in _conditions(analysis).items():
        seeds = len(grouped(runs, "seed"))
        rows[name] = {
            solver: np.mean([run.error for run in own])
            for solver, own in grouped(runs, "solver").items()
            if sum(run.valid for run in own) == seeds
        }
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=analysis.solvers)
    return table.astype(float).rename_axis("condition")


def _condition_line(errors: pd.DataFrame, place: int, same_basis: bool) -> str:
    own = errors.iloc[place]
    if own.isna().all():
        return f"{own.name}: no solver has a result on every seed."
    text = f"{own.name}: {own.idxmin()} has the least error, {cell_text(own.min())}."
    ratios = (own / errors.iloc[0]).dropna()
    if not same_basis:
        text += " Its basis differs from the first condition's, so errors do not compare."
    elif place and len(ratios):
        ends = dict.fromkeys([ratios.idxmin(), ratios.idxmax()])
        span = " to ".join(f"{cell_text(ratios[solver])} ({solver})" for solver in ends)
        text += f" Errors are {span} times those of the first condition."
    return text


def _bases(runs: Sequence[Run]) -> set[tuple[str, ...]]:
    return {tuple(run.record.materials) for run in runs if run.scored}


def _gaps(errors: pd.Series, runs: Sequence[Run]) -> str:
    """A sentence on the solvers that have no error under one condition, with the reasons."""
    own = grouped(runs, "solver")
    seeds = len(grouped(runs, "seed"))
    reasons = [
        f"{solver} ({causes(own.get(solver, []), seeds - len(own.get(solver, [])))})"
        for solver in errors.index[errors.isna()]
    ]
    return f" Seeds without a result: {'; '.join(reasons)}." if reasons else ""


def _dose_lines(family: Sequence[Run]) -> list[str]:
    means = {
        solver: {dose: np.mean(seeds) for dose, seeds in curves.errors_by_dose(own).items()}
        for solver, own in grouped(family, "solver").items()
    }
    errors = pd.DataFrame(means).sort_index()
    winners = errors.dropna(how="all").idxmin(axis=1)
    lines = [
        f"{solver} has the least error at dose {', '.join(f'{dose:g}' for dose in own.index)}."
        for solver, own in winners.groupby(winners, sort=False)
    ]
    for solver, column in errors.items():
        known = column.dropna()
        steps = [
            f"{cell_text(known[d])} at dose {d:g}"
            for d in dict.fromkeys([*known.index[:1], *known.index[-1:]])
        ]
        text = f"{solver}: {' to '.join(steps) or 'no result'}."
        if rises := [f"{dose:g}" for dose in known.index[known.diff() > 0]]:
            text += f" The error rises on the step up to dose {', '.join(rises)}."
        if gaps := [f"{dose:g}" for dose in column.index[column.isna()]]:
            text += f" A seed has no result at dose {', '.join(gaps)}."
        lines.append(text)
    return lines


def _effect_lines(table: pd.DataFrame) -> list[str]:
    lines = []
    for (track, effect), own in table.sort_values("error / base's").groupby(["track", "effect"]):
        arms = [
            solver if math.isnan(ratio) else f"{solver} (× {cell_text(ratio)})"
            for solver, ratio in zip(own["solver"], own["error / base's"], strict=True)
        ]
        lines.append(f"On the {track}, {_EFFECTS.get(str(effect), effect)}: {', '.join(arms)}.")
    return [*lines, "Each factor is the error with the change over the error without it."]


def _tolerance_line(table: pd.DataFrame, percent: int) -> str:
    seconds = table[f"seconds to {percent} %"].dropna().sort_values()
    iterations = table[f"iterations to {percent} %"]
    reached = ", ".join(
        f"{solver} in {cell_text(time)} s (iteration {iterations[solver]:.0f})"
        for solver, time in seconds.items()
    )
    never = ", ".join(iterations.index[iterations.isna()])
    text = f"Every region's mean comes within {percent} % of its truth, and stays there, for "
    text += f"{reached or 'no solver'}."
    return f"{text} These do not get there: {never}." if never and reached else text


def _dots(errors: pd.DataFrame, label: str, styles: style.Styles) -> Figure:
    figure = Figure(figsize=(8.5, 1.4 + 0.45 * len(errors)), layout="constrained")
    panel = figure.subplots()
    places = np.arange(len(errors))
    # Solvers are staggered within a row, so that equal errors do not hide each other.
    shifts = np.linspace(-0.3, 0.3, len(errors.columns) + 2)[1:-1]
    marks = [
        panel.plot(own, places + shift, _MARKERS[n % len(_MARKERS)], color=styles[solver]["color"])[
            0
        ]
        for n, ((solver, own), shift) in enumerate(zip(errors.items(), shifts, strict=True))
    ]
    names = [textwrap.fill(name, 48, max_lines=2, placeholder="…") for name in errors.index]
    panel.set_yticks(places, names)
    panel.set_yticks(places[1:] - 0.5, minor=True)
    panel.tick_params(axis="y", which="both", length=0)
    panel.set(xlabel=label, ylim=(len(errors) - 0.5, -0.5))
    panel.grid(True, axis="x")
    panel.grid(True, axis="y", which="minor")
    if errors.notna().any(axis=None):
        style.log_scale(panel.xaxis)
    figure.legend(marks, style.short_names(errors, 30), loc="outside right center")
    return figure


def _forest(table: pd.DataFrame) -> Figure:
    arms = list(dict.fromkeys(table["solver"]))
    by_track = table.groupby("track", sort=False)
    figure = Figure(figsize=(3 + 3.5 * len(by_track), 1.2 + 0.25 * len(arms)), layout="constrained")
    panels = figure.subplots(1, len(by_track), squeeze=False, sharey=True)[0]
    for panel, (track, own) in zip(panels, by_track, strict=True):
        places = np.array([arms.index(arm) for arm in own["solver"]])
        ratios = own["error / base's"]
        panel.axvline(1, color="0.5", linewidth=1)
        panel.hlines(places, own["ratio low"], own["ratio high"])
        panel.plot(ratios, places, "o")
        for place, effect in zip(places[ratios.isna()], own["effect"][ratios.isna()], strict=True):
            panel.text(1, place, f" {effect}", va="center", fontsize=8)
        panel.set(title=track, xlabel="error over the base's, with 95 % interval")
        panel.grid(True)
        style.log_scale(panel.xaxis)
    panels[0].set_yticks(range(len(arms)), style.short_names(arms, 40))
    panels[0].set_ylim(len(arms) - 0.5, -0.5)
    return figure
