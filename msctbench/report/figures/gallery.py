"""Which solvers' maps to show for a problem, and the figures made of them."""

import dataclasses
from collections.abc import Sequence

from matplotlib.figure import Figure

from msctbench.checks import Array
from msctbench.report.figures import maps
from msctbench.report.runs import OURS, Run, grouped
from msctbench.report.tables.export import cell_text
from msctbench.report.tracks import Track

_PAPERS = ("cp_fast", "cp_full")
_MOST_COLUMNS = 8
_MOST_OF_OURS = 2
Loaded = list[tuple[Run, dict[str, Array]]]


def best_first(runs: Sequence[Run], highlight: Sequence[str] = ()) -> list[Run]:
    """One problem's runs on its first seed that have images: the highlighted, then by error."""
    own = [run for run in runs if run.scored]
    seed = min((run.seed for run in own), default=0)
    own = [run for run in own if run.seed == seed]
    return sorted(own, key=lambda run: (run.solver not in highlight, not run.valid, run.error))


def load(runs: Sequence[Run], most: int) -> Loaded:
    """The first runs whose images exist, and have the shape of the first's."""
    found: Loaded = []
    for run in runs:
        if len(found) == most:
            break
        arrays = run.arrays()
        if arrays and (not found or arrays["stopped"].shape == found[0][1]["stopped"].shape):
            found.append((run, arrays))
    return found


def caption(run: Run) -> str:
    return f"error {cell_text(run.error)}" if run.valid else run.record.status


def problem_maps(runs: Sequence[Run], highlight: Sequence[str] = ()) -> Figure | None:
    """The best solvers on one problem, with their errors."""
    rows = _strips(load(best_first(runs, highlight), _MOST_COLUMNS), differences=True)
    return maps.draw(rows, tile=1.3) if rows else None


def every_problem(track: Track, highlight: Sequence[str] = ()) -> Figure | None:
    """Each problem's truth beside the `contenders`."""
    rows = []
    for problem, runs in grouped(track.runs, "problem").items():
        if own := _strips(_contenders(track, runs, highlight)):
            rows += [dataclasses.replace(own[0], heading=problem), *own[1:]]
    return maps.draw(rows, tile=1.5) if rows else None


def picture(track: Track) -> Figure | None:
    """The `contenders` on the track's first problem, which is chosen without looking at results."""
    runs = next(iter(grouped(track.runs, "problem").values()))
    rows = _strips(_contenders(track, runs, ()))
    return maps.draw(rows, tile=2.0) if rows else None


def contenders(track: Track) -> list[str]:
    """The better of the paper's methods, the best baseline, and ours, by the track's ranking."""
    names = {run.solver: run.record.name for run in track.runs}
    order = [row.solver for row in track.ranking.rows]
    papers = [solver for solver in order if names[solver] in _PAPERS]
    baselines = [s for s in order if not (track.note(s) or names[s].startswith(_PAPERS))]
    ours = [solver for solver in order if track.note(solver) == OURS]
    return [*papers[:1], *baselines[:1], *ours[:_MOST_OF_OURS]]


def _contenders(track: Track, runs: Sequence[Run], highlight: Sequence[str]) -> Loaded:
    by_solver = {run.solver: run for run in best_first(runs)}
    wanted = dict.fromkeys([*contenders(track), *highlight])
    return load([by_solver[solver] for solver in wanted if solver in by_solver], _MOST_COLUMNS)


def _strips(loaded: Loaded, differences: bool = False) -> list[maps.Strip]:
    if not loaded:
        return []
    first, arrays = loaded[0]
    columns = {f"{run.solver}\n{caption(run)}": own["stopped"] for run, own in loaded}
    materials = first.record.materials
    return maps.strips(columns, materials, arrays.get("truth"), differences, maps.voxel_of(arrays))
