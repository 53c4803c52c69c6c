"""Sentences that say what a ranking found, computed from it."""

import math
from collections import defaultdict
from collections.abc import Sequence

from msctbench.bench.scoring.ranking import Estimate
from msctbench.report.tables import costs
from msctbench.report.tables.export import cell_text
from msctbench.report.tables.ranking import interval_text
from msctbench.report.tracks import Track


def verdict(track: Track) -> str:
    """Who is first, and by how much."""
    ranking = track.ranking
    first, *others = (row for row in ranking.rows if row.rank is not None)
    scope = f"{counted(len(ranking.problems), 'problem')}, {counted(len(ranking.cases), 'case')}"
    if not track.has_error(first):
        return f"No solver has a valid result ({scope})."
    text = f"{first.solver} has the least {track.measure}, {estimate_text(first.error)}"
    if first.failures:
        text = f"{first.solver} has the fewest failures ({track.causes(first)})"
    elif any(track.has_error(row) and row.error.value < first.error.value for row in others):
        text += ", of the solvers that never failed"
    text += f", over {scope}."
    if tied := [row.solver for row in others if row.rank == first.rank]:
        return f"{text} It ties with {', '.join(tied)}."
    if others and not others[0].failures:
        ratio = estimate_text(ranking.ratio(others[0].solver, first.solver))
        return f"{text} {others[0].solver} is next, with {ratio} times that."
    return text


def of_tracks(found: Sequence[Track]) -> list[str]:
    lines = []
    for track in found:
        lines.append(f"{track.name}: {verdict(track)}")
        lines += [f"{track.name}: {_race(track, solver)}" for solver in track.sound[1:2]]
        if causes := _failures(track):
            lines.append(f"{track.name}: cases without a result: {causes}.")
    return lines


def _failures(track: Track) -> str:
    """Solvers that failed alike are named together."""
    alike = defaultdict(list)
    for row in track.ranking.rows:
        if row.failures:
            alike[track.causes(row)].append(row.solver)
    return "; ".join(
        f"{', '.join(names)} ({causes}{' each' if names[1:] else ''})"
        for causes, names in alike.items()
    )


def estimate_text(estimate: Estimate) -> str:
    return interval_text(estimate.value, estimate.low, estimate.high)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _race(track: Track, solver: str) -> str:
    race = costs.race(track, solver)
    timed = not math.isnan(float(race["seconds / first's"]))

    def needs(side: str) -> str:
        passes = cell_text(race[f"{side}passes"]) or "an unknown number of"
        seconds = f" and {cell_text(race[f'{side}seconds'])} s" if timed else ""
        return f"{passes} {'pass' if passes == '1' else 'passes'}{seconds}"

    firsts = needs("first's ")
    return (
        f"to reach a common error of {cell_text(race['common error'])}, {track.leader} takes "
        f"{firsts}, and {solver} takes {needs('')}."
    )
