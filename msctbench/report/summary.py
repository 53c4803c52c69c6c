"""What a comparison in Python shows: the ranking, one figure, and the page."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from msctbench.files.atomic import check_writable
from msctbench.report.analysis import Analysis
from msctbench.report.figures import pareto, style
from msctbench.report.page.document import write_page
from msctbench.report.runs import Run


def ranking(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each track and solver, best first."""
    return Analysis(runs).ranking


def plot(runs: Sequence[Run], solvers: Sequence[str] = (), highlight: Sequence[str] = ()) -> Figure:
    """Error against seconds and passes."""
    analysis = Analysis(runs, solvers, highlight)
    with style.drawing():
        figure = pareto.error_against_cost(analysis.tracks, analysis.styles)
        # Tick labels are made at the first drawing, and must get our settings too.
        figure.draw_without_rendering()
    return figure


def write_html(runs: Sequence[Run], path: Path, title: str = "comparison") -> Path:
    check_writable([path], overwrite=True)
    return write_page(Analysis(runs), f"msctbench: {title}", path)
