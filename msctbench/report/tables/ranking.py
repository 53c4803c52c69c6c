"""The rankings as tables: in full, and side by side for a README or a paper."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from msctbench.bench.scoring.ranking import Row
from msctbench.report.runs import grouped
from msctbench.report.tables.export import cell_text
from msctbench.report.tracks import Track, geometric_mean

_COLUMNS = [
    "track", "rank", "solver", "failures", "error", "error low", "error high",
    "error / first", "ratio low", "ratio high", "wins", "mean rank", "error / best",
    "oracle error", "passes", "seconds", "clock", "problems", "cases", "cause", "note",
]  # fmt: skip


def ranking_table(found: Sequence[Track]) -> pd.DataFrame:
    """A row for each track and solver, best first."""
    table = pd.DataFrame([row for track in found for row in _rows(track)], columns=_COLUMNS)
    table = table.astype({"rank": "Int64", "wins": "Int64"})
    unused = [name for name in ("clock", "cause", "note") if not table[name].any()]
    if table["seconds"].isna().all():
        unused.append("seconds")
    return table.drop(columns=unused)


def headline_table(found: Sequence[Track]) -> pd.DataFrame:
    """The tracks side by side, as text: a row a solver, with its rank, error and interval."""
    rows: dict[str, dict[str, str]] = {}
    places: dict[str, list[int]] = {}
    columns = ["solver"]
    for track in found:
        rank = f"{track.name} rank"
        error = f"{track.name} error (95 % interval)"
        columns += [rank, error]
        for place, row in enumerate(track.ranking.rows):
            cells = rows.setdefault(
                row.solver, {"solver": row.solver, "note": track.note(row.solver)}
            )
            cells[rank] = _rank_text(track, row)
            cells[error] = _error_text(track, row)
            places.setdefault(row.solver, []).append(place)
    order = sorted(rows, key=lambda solver: (-len(places[solver]), sum(places[solver])))
    table = pd.DataFrame([rows[solver] for solver in order], columns=[*columns, "note"])
    return _without_blank_notes(table.fillna(""))


def brief_table(found: Sequence[Track]) -> pd.DataFrame:
    """The rankings as text, narrow enough for a phone or a paper."""
    table = pd.DataFrame(
        {
            "track": track.name,
            "rank": _rank_text(track, row),
            "solver": row.solver,
            "note": track.note(row.solver),
            "error (95 % interval)": _error_text(track, row),
            "passes": track.metric(row.solver, "stopped/projector_passes"),
            "seconds": _seconds_text(track, row.solver),
        }
        for track in found
        for row in track.ranking.rows
    )
    return _without_blank_notes(table)


def interval_text(value: float, low: float, high: float) -> str:
    text = cell_text(value)
    return text if math.isnan(low) else f"{text} ({cell_text(low)}–{cell_text(high)})"


def _without_blank_notes(table: pd.DataFrame) -> pd.DataFrame:
    return table if table.empty or table["note"].any() else table.drop(columns="note")


def _rows(track: Track) -> list[dict[str, Any]]:
    ranking = track.ranking
    ranked = [row.solver for row in ranking.rows if track.has_error(row)]
    errors = pd.DataFrame({solver: _problem_errors(track, solver) for solver in ranked})
    places = errors.rank(axis=1, method="min")
    scores = pd.DataFrame({solver: ranking.by_problem(solver) for solver in ranked})
    rows = []
    for row in ranking.rows:
        solver = row.solver
        ratio = ranking.ratio(solver, track.leader)
        measured = {}
        if solver in ranked:
            measured = {
                "error": row.error.value,
                "error low": row.error.low,
                "error high": row.error.high,
                "error / first": ratio.value,
                "ratio low": ratio.low,
                "ratio high": ratio.high,
                "wins": ((places[solver] == 1) & np.isfinite(errors[solver])).sum(),
                "mean rank": places[solver].mean(),
                "error / best": geometric_mean(scores[solver] / scores.min(axis=1)),
            }
        rows.append(
            {
                "track": track.name,
                "rank": row.rank,
                "solver": solver,
                "failures": row.failures,
                **measured,
                "oracle error": track.typical(solver, lambda r: r.value(f"oracle/{r.error_key}")),
                "passes": track.metric(solver, "stopped/projector_passes"),
                "seconds": track.seconds(solver),
                "clock": track.clock(solver),
                "problems": len(grouped(track.counted(solver), "problem")),
                "cases": len(ranking.cases) - row.missing,
                "cause": track.causes(row),
                "note": track.note(solver),
            }
        )
    return rows


def _problem_errors(track: Track, solver: str) -> list[float]:
    """The mean over seeds on each problem; infinite where a seed failed."""
    return [
        float(np.mean([run.error if run.valid else math.inf for run in own]))
        for own in grouped(track.counted(solver), "problem").values()
    ]


def _rank_text(track: Track, row: Row) -> str:
    tied = sum(other.rank == row.rank for other in track.ranking.rows) > 1
    return "" if row.rank is None else f"{row.rank}{'=' if tied else ''}"


def _error_text(track: Track, row: Row) -> str:
    error = interval_text(row.error.value, row.error.low, row.error.high)
    return "; ".join(filter(None, [error if track.has_error(row) else "", track.causes(row)]))


def _seconds_text(track: Track, solver: str) -> str:
    text = cell_text(track.seconds(solver))
    return f"{text} ({track.clock(solver)})" if text and track.clock(solver) else text
