"""A board as figures: the overall order, the measures behind it, and iodine maps."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from msctbench.bench.scoring.physical import BONE, HOUNSFIELD, IODINE, LESIONS, SCORE
from msctbench.bench.scoring.standings import Place, Track
from msctbench.report.figures import gallery, maps, style
from msctbench.report.leaderboard.board import Board
from msctbench.report.leaderboard.tables import short_name
from msctbench.report.runs import OURS, TRIVIAL, Run
from msctbench.report.tables.export import cell_text

_AXES = {
    IODINE: "iodine error\nmg/ml",
    BONE: "iodine error in bone\nmg/ml",
    HOUNSFIELD: "monoenergetic error\nHU",
    LESIONS: "share of lesions found\nat 5 % false alarms",
}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")  # Okabe and Ito's, for the colour-blind
_MARKERS = "os^Dv<>"
_ROW_INCHES = 0.2
_MOST_PICTURED = 5


def overall(board: Board, highlight: Sequence[str]) -> Figure:
    """Each solver's score with its interval, and its score in each track."""
    standings = board.main
    figure = Figure(figsize=(7.5, 1.5 + _ROW_INCHES * len(standings.places)), layout="constrained")
    panel = figure.subplots()
    looks = _looks(standings.tracks)
    for row, place in enumerate(standings.places):
        if not place.missing:
            panel.hlines(row, place.score.low, place.score.high, "black", zorder=3)
            panel.plot(place.score.value, row, "k|", markersize=9, markeredgewidth=2, zorder=3)
    for track, look in looks.items():
        scores = {p.solver: p.score.value for p in board.tracks[track].places if not p.missing}
        rows = [(scores[p.solver], n) for n, p in enumerate(standings.places) if p.solver in scores]
        panel.plot(*zip(*rows, strict=True), **look)
    _label_rows(panel, board, highlight)
    panel.set(xlabel="score, from 0 to 100", xlim=(0, None))
    handles = [Line2D([], [], color="black", marker="|", markersize=9, markeredgewidth=2)]
    handles += [Line2D([], [], **look) for look in looks.values()]
    labels = ["overall, with 95 % interval", *map(short_name, looks)]
    figure.legend(handles, labels, loc="outside lower center", ncols=4, fontsize=8)
    figure.suptitle(board.scope, fontsize=9, wrap=True)
    return figure


def measures(board: Board, highlight: Sequence[str]) -> Figure:
    """A row of panels for each scanner, one for each measure. Solvers are in the overall order."""
    standings = board.main
    scanners = list(dict.fromkeys(track.scanner for track in standings.tracks))
    height = 0.5 + len(scanners) * (0.9 + _ROW_INCHES * len(standings.places))
    figure = Figure(figsize=(10, height), layout="constrained")
    axes = figure.subplots(len(scanners), len(_AXES), squeeze=False, sharey=True)
    looks = _looks(standings.tracks)
    row_of = {place.solver: row for row, place in enumerate(standings.places)}
    for scanner, panels in zip(scanners, axes, strict=True):
        for panel, (metric, label) in zip(panels, _AXES.items(), strict=True):
            for track in (track for track in looks if track.scanner == scanner):
                own = board.tracks[track]
                values = [board.mean(place, own, metric) for place in own.places]
                panel.plot(values, [row_of[place.solver] for place in own.places], **looks[track])
            _scale(panel, metric)
            panel.set_xlabel(label)
            panel.grid(True)
        panels[0].set_title(scanner, loc="left", weight="bold")
        _label_rows(panels[0], board, highlight)
    handles = [Line2D([], [], **look) for look in looks.values()]
    figure.legend(handles, map(short_name, looks), loc="outside lower center", ncols=6, fontsize=8)
    return figure


def iodine_maps(board: Board, highlight: Sequence[str]) -> Figure | None:
    """Each track's first patient, who is chosen without looking at results."""
    rows = [row for track in board.tracks for row in _strips(board, highlight, track, ["iodine"])]
    return maps.draw(rows, tile=1.8) if rows else None


def picture(board: Board, highlight: Sequence[str]) -> Figure | None:
    """All maps of the first torso, which is the one anatomy that belongs to no patient."""
    track = min(board.tracks, key=lambda track: track.truth != "torso")
    rows = _strips(board, highlight, track)
    return maps.draw(rows, tile=2.0) if rows else None


def _strips(
    board: Board, highlight: Sequence[str], track: Track, materials: Sequence[str] = ()
) -> list[maps.Strip]:
    first = board.tracks[track].exams[:1]
    runs = [run for solver in _pictured(board, highlight) for run in board.runs(solver, first)]
    if not (loaded := gallery.load([run for run in runs if run.scored], _MOST_PICTURED)):
        return []
    run, arrays = loaded[0]
    materials = materials or run.record.materials
    shown = [run.record.materials.index(name) for name in materials]
    columns = {_caption(board, run): own["stopped"][shown] for run, own in loaded}
    truth = arrays["truth"][shown]
    top, *others = maps.strips(columns, materials, truth, voxel_mm=maps.voxel_of(arrays))
    return [dataclasses.replace(top, heading=f"{track.scanner}, {track.truth}"), *others]


def _caption(board: Board, run: Run) -> str:
    score = f"score {cell_text(run.value(f'stopped/{SCORE}'))}"
    return f"{_label(board, run.solver)}\n{score if run.valid else run.record.status}"


def _pictured(board: Board, highlight: Sequence[str]) -> list[str]:
    """The highlighted solvers, then ours and the others by turns, each by their overall places."""
    order = [p.solver for p in board.main.places if board.notes[p.solver] != TRIVIAL]
    ours = [solver for solver in order if board.notes[solver] == OURS]
    others = [solver for solver in order if solver not in ours]
    by_turns = sorted(order, key=lambda s: ours.index(s) if s in ours else others.index(s))
    return list(dict.fromkeys([*(s for s in highlight if s in board.notes), *by_turns]))


def _looks(tracks: Sequence[Track]) -> dict[Track, dict[str, Any]]:
    """A colour for each scanner, and a marker for each truth."""
    scanners = dict.fromkeys(track.scanner for track in tracks)
    colours = dict(zip(scanners, itertools.cycle(_COLOURS)))
    truths = list(dict.fromkeys(track.truth for track in tracks))
    return {
        track: {
            "color": colours[track.scanner],
            "marker": _MARKERS[truths.index(track.truth) % len(_MARKERS)],
            "markerfacecolor": "none",
            "markersize": 4.5,
            "linestyle": "none",
        }
        for track in tracks
    }


def _scale(panel: Any, metric: str) -> None:
    """An error may be zero, as in an empty map's bones, and spans decades."""
    if metric == LESIONS:
        panel.set_xlim(-0.03, 1.03)
    elif metric == HOUNSFIELD:
        style.log_scale(panel.xaxis)
    else:
        panel.set_xscale("symlog", linthresh=1, linscale=0.7)
        highest = panel.get_xlim()[1]
        ticks = [tick for tick in (0, 0.5, 1, 2, 5, 10, 20, 50, 200) if tick < highest]
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.set_xlim(-0.05, highest)


def _label_rows(panel: Any, board: Board, highlight: Sequence[str]) -> None:
    places = board.main.places
    panel.set_yticks(range(len(places)), [_row_label(board, p) for p in places], fontsize=8)
    for text, place in zip(panel.get_yticklabels(), places, strict=True):
        text.set_fontweight("bold" if place.solver in highlight else "normal")
    panel.set_ylim(len(places) - 0.5, -0.5)
    panel.grid(True)


def _row_label(board: Board, place: Place) -> str:
    causes = board.causes(place, board.main)
    return _label(board, place.solver) + f", {causes}" * bool(causes)


def _label(board: Board, solver: str) -> str:
    note = board.notes[solver]
    return style.shorten(solver, 28) + f" ({note})" * bool(note)
