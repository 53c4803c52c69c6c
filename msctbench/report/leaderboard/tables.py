"""A board as tables. `docs/benchmark.md` says how to read them."""

import itertools
import math
from typing import Any

import pandas as pd

from msctbench.bench.scoring.physical import BONE, HOUNSFIELD, IODINE, LESIONS
from msctbench.bench.scoring.standings import Place, Track
from msctbench.report.leaderboard.board import Board

# Each measure's column, and that of its rank.
MEASURES = {
    IODINE: ("iodine mg/ml", "iodine rank"),
    BONE: ("in bone mg/ml", "bone rank"),
    HOUNSFIELD: ("mono HU", "HU rank"),
    LESIONS: ("lesions found", "lesion rank"),
}
NAMES = ("overall", "tracks", "held_out", "agreement")


def tables(board: Board | None) -> dict[str, pd.DataFrame]:
    """By the names of their files. Without a board they are empty."""
    if board is None:
        return {name: pd.DataFrame() for name in NAMES}
    usual = [track for track in board.tracks if not board.is_held_out(track)]
    return {
        "overall": order(board) if board.overall else pd.DataFrame(),
        "tracks": _measures(board, usual),
        "held_out": _measures(board, [track for track in board.tracks if track not in usual]),
        "agreement": _agreement(board, usual),
    }


def short_name(track: Track) -> str:
    return f"{track.scanner.removeprefix('clinical_')} {track.truth}"


def order(board: Board) -> pd.DataFrame:
    """A row a solver: its overall score, and its scores in each track and on what is held out."""
    standings = board.main
    parts = {short_name(track): board.tracks[track] for track in standings.tracks}
    if board.held_out and board.overall:
        parts["held out"] = board.held_out
    scores = {name: {p.solver: _score(p) for p in own.places} for name, own in parts.items()}
    rows = [
        {
            **_standing(board, place),
            **{name: own[place.solver] for name, own in scores.items()},
            "failures": board.causes(place, standings),
        }
        for place in standings.places
    ]
    return _tidy(pd.DataFrame(rows))


def _measures(board: Board, tracks: list[Track]) -> pd.DataFrame:
    """A row for each track and solver, with each measure and the solver's rank by it alone."""
    parts = []
    for track in tracks:
        standings = board.tracks[track]
        places = standings.places
        part = pd.DataFrame([track._asdict() | _standing(board, place) for place in places])
        for metric, (column, rank) in MEASURES.items():
            part[column] = [board.mean(place, standings, metric) for place in places]
            ranked = part[column].where(part["rank"].notna())
            part[rank] = ranked.rank(method="min", ascending=metric != LESIONS).astype("Int64")
        part["passes"] = [board.mean(place, standings, "projector_passes") for place in places]
        part["failures"] = [board.causes(place, standings) for place in places]
        parts.append(part)
    return _tidy(pd.concat(parts, ignore_index=True)) if parts else pd.DataFrame()


def _agreement(board: Board, tracks: list[Track]) -> pd.DataFrame:
    """A row for each scanner and pair of truths."""
    rows = [
        [one.scanner, one.truth, other.truth, *board.agreement(one, other)]
        for one, other in itertools.combinations(tracks, 2)
        if one.scanner == other.scanner
    ]
    columns = ["scanner", "truth", "other truth", "Kendall's τ", "solvers"]
    return pd.DataFrame(rows, columns=columns).dropna()


def _standing(board: Board, place: Place) -> dict[str, Any]:
    complete = not place.missing
    return {
        "rank": place.rank,
        "solver": place.solver,
        "note": board.notes[place.solver],
        "score": _score(place),
        "low": place.score.low if complete else math.nan,
        "high": place.score.high if complete else math.nan,
    }


def _score(place: Place) -> float:
    return math.nan if place.missing else place.score.value


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    unused = [name for name in ("note", "failures") if not table[name].any()]
    return table.astype({"rank": "Int64"}).drop(columns=unused)
