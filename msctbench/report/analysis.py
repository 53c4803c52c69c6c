"""A set of runs with everything that is worked out from them, each part once and on demand."""

import functools
from collections.abc import Sequence

import pandas as pd

from msctbench.report.figures import style
from msctbench.report.leaderboard import tables as board_tables
from msctbench.report.leaderboard.board import main_board
from msctbench.report.runs import Run, grouped
from msctbench.report.selection import select
from msctbench.report.tables import by_problem, clinical, costs, ranking
from msctbench.report.tracks import tracks


class Analysis:
    def __init__(
        self, runs: Sequence[Run], solvers: Sequence[str] = (), highlight: Sequence[str] = ()
    ) -> None:
        chosen = select(runs, solvers, highlight)
        self.runs = chosen.runs
        self.highlight = chosen.highlight
        self.tracks = tracks(self.runs)
        self.board, board_notes = main_board(self.runs)
        self.problems = grouped([run for run in self.runs if run.scored], "problem")
        self.caveats = [
            *chosen.notes,
            *board_notes,
            *(note for track in self.tracks for note in track.notes()),
            *by_problem.caveats(self.runs),
        ]
        # The solvers that readers look at most get the solid lines.
        ranked = [entry for track in self.tracks for entry in enumerate(track.ranking.rows)]
        ranked.sort(key=lambda entry: entry[0])
        self.solvers = list(dict.fromkeys([*self.highlight, *(row.solver for _, row in ranked)]))
        self.styles = style.line_styles(self.solvers, self.highlight)

    @functools.cached_property
    def ranking(self) -> pd.DataFrame:
        return ranking.ranking_table(self.tracks)

    @functools.cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By the names of their files."""
        return {
            **board_tables.tables(self.board),
            "summary": ranking.headline_table(self.tracks),
            "ranking": self.ranking,
            "equal_accuracy": costs.equal_accuracy(self.tracks),
            "equal_budgets": costs.equal_budgets(self.tracks),
            "iodine": clinical.iodine(self.tracks),
            "hounsfield": clinical.hounsfield(self.tracks),
            "leaderboard": by_problem.leaderboard(self.runs),
            "timings": by_problem.timings(self.runs),
            "failures": by_problem.failures(self.runs),
            "warnings": by_problem.warnings(self.runs),
        }
