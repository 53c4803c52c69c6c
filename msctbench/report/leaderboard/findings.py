"""Sentences that say what a board found, computed from it."""

import pandas as pd

from msctbench.bench.scoring.physical import BONE, IODINE, LESIONS
from msctbench.bench.scoring.standings import Place
from msctbench.report.leaderboard.board import Board
from msctbench.report.leaderboard.tables import MEASURES, tables
from msctbench.report.runs import OURS, SAW_TEST_DATA, TRIVIAL
from msctbench.report.tables.export import cell_text
from msctbench.report.tables.findings import counted, estimate_text
from msctbench.report.tables.headings import heading


def verdict(board: Board) -> str:
    """What was run, who is first, and by how much."""
    standings = board.main
    scope = f"{counted(len(standings.tracks), 'track')} and "
    scope += counted(len(standings.patients), "patient")
    ranked = [place for place in standings.places if place.rank]
    if not ranked or not ranked[0].score.value:
        return f"{board.scope} No solver has a score over {scope}."
    first, *others = ranked
    text = f"{board.scope} {_name(board, first)} is first over {scope}, with a score of "
    text += f"{estimate_text(first.score)}."
    if tied := [_name(board, place) for place in others if place.rank == first.rank]:
        text += f" It ties with {', '.join(tied)}."
    baseline = next((place for place in ranked if not board.notes[place.solver]), first)
    if baseline is not first and not baseline.failures:
        lead = estimate_text(standings.lead(first.solver, baseline.solver)).replace("–", " to ")
        text += f" The best that is not ours is {baseline.solver}, {lead} points behind."
    return text


def findings(board: Board) -> list[str]:
    found = tables(board)
    lines = [verdict(board)]
    if not found["tracks"].empty:
        for scanner, rows in found["tracks"].groupby("scanner"):
            own = [*_of_truths(rows), *_of_scanner(board, rows)]
            lines += [f"{scanner}: {line}" for line in own]
    if not (correlations := found["agreement"]["Kendall's τ"]).empty:
        lines.append(
            "The rank correlation between two truths (Kendall's τ) is from "
            f"{cell_text(correlations.min())} to {cell_text(correlations.max())}."
        )
    if board.overall and board.held_out and board.held_out.places[0].rank:
        first = board.held_out.places[0]
        lines.append(
            f"On the held-out variants {_name(board, first)} is first, with "
            f"{estimate_text(first.score)}."
        )
    if barred := [solver for solver, note in board.notes.items() if note == SAW_TEST_DATA]:
        lines.append(f"These saw the test data, and have no rank: {', '.join(barred)}.")
    return lines


def _of_truths(rows: pd.DataFrame) -> list[str]:
    """Who leads under each truth, and whose place depends most on the truth."""
    ranked = rows[rows["rank"].notna()].pivot(index="solver", columns="truth", values="score")
    places = ranked.dropna().rank(method="min", ascending=False).astype(int)
    if len(places.columns) < 2 or len(places) < 2:
        return []
    leaders = places.idxmin()
    each = ", ".join(f"{solver} under {truth}" for truth, solver in leaders.items())
    named = each if leaders.nunique() > 1 else f"{leaders.iloc[0]} under every truth"
    lines = [f"the highest score is that of {named}."]
    moved = places.loc[(places.max(axis=1) - places.min(axis=1)).idxmax()]
    if moved.min() < moved.max():
        lines.append(
            f"the truth matters most for {moved.name}, which has place {moved.min()} under "
            f"{moved.idxmin()} and place {moved.max()} under {moved.idxmax()}."
        )
    return lines


def _of_scanner(board: Board, rows: pd.DataFrame) -> list[str]:
    """The best by each measure, as the mean over the truths, and where the first stands by it."""
    columns = {metric: column for metric, (column, _) in MEASURES.items()}
    complete = rows.groupby("solver").filter(lambda own: own[MEASURES[IODINE][1]].notna().all())
    means = complete.groupby("solver")[list(columns.values())].mean()
    trivial = [solver for solver in means.index if board.notes[solver] == TRIVIAL]
    methods = means.drop(index=trivial)
    first = board.main.places[0].solver
    lines = []
    for metric, column in columns.items():
        values = methods[column].dropna().sort_values(ascending=metric != LESIONS, kind="stable")
        if values.empty or (metric == BONE and not board.scores_bone(rows["scanner"].iloc[0])):
            continue
        line = f"by {heading(column)}, the best is {values.index[0]}, "
        line += f"with {cell_text(values.iloc[0])}"
        if first in values.index and values[first] != values.iloc[0]:
            place = list(values.index).index(first) + 1
            line += f"; {first} has {cell_text(values[first])}, place {place} of {len(values)}"
        lines.append(f"{line}.")
    if trivial and not methods.empty:
        column = columns[IODINE]
        worse = int((methods[column] > means.loc[trivial, column].min()).sum())
        lines.append(
            f"{worse} of {len(methods)} solvers have a worse iodine map than an empty one."
        )
    return lines


def _name(board: Board, place: Place) -> str:
    return f"{place.solver} (ours)" if board.notes[place.solver] == OURS else place.solver
