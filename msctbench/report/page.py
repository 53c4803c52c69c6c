"""The HTML report: one file that needs nothing else."""

import base64
import re
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from msctbench import __version__
from msctbench.bench.fingerprint import digest
from msctbench.files.atomic import write_text
from msctbench.report import curves, maps, style
from msctbench.report.export import cell_text
from msctbench.report.frames import runs_frame
from msctbench.report.runs import Run, grouped
from msctbench.report.tables import caveats

# Figures take about a second a problem. Tables always hold every problem.
MOST_PROBLEMS, _MOST_DOSE_PLOTS, _MOST_COLUMNS = 10, 4, 8


def write_page(
    runs: Sequence[Run], tables: Mapping[str, pd.DataFrame], title: str, folder: Path,
    all_figures: bool = False, pdfs: bool = True,
) -> list[Path]:  # fmt: skip
    """Writes `report.html`, and with `pdfs` each of its figures into `figures/`."""
    scored, written = [run for run in runs if run.scored], []
    styles = style.line_styles([run.solver for run in scored])

    def show(figure: Figure, kind: str, problem: str) -> str:
        if pdfs:
            words = re.sub(r"[^A-Za-z0-9]+", "_", problem)[:60].strip("_")
            name = f"{kind}_{words}_{digest(problem)[:4]}"
            written.extend(style.save(figure, folder / "figures" / name, ["pdf"]))
        return base64.b64encode(style.png_bytes(figure)).decode()

    problems, families = grouped(scored, "problem"), curves.dose_families(scored)
    details = [
        {
            "name": problem,
            "curves": show(curves.convergence(group, styles), "convergence", problem),
            "seed": (seed := min(run.seed for run in group)),
            "maps": (figure := _reconstructions(group, seed)) and show(figure, "maps", problem),
        }
        for problem, group in list(problems.items())[: None if all_figures else MOST_PROBLEMS]
    ]
    doses = [
        {"name": name, "figure": show(curves.against_dose(family, styles), "dose", name)}
        for name, family in list(families.items())[: None if all_figures else _MOST_DOSE_PLOTS]
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = (resources.files("msctbench.report") / "templates" / "report.html").read_text(
        "utf-8"
    )
    commands = runs_frame(runs)[["problem", "solver", "seed", "status", "command"]]
    html = environment.from_string(template).render(
        title=title,
        version=__version__,
        runs=len(runs),
        problems=list(problems),
        caveats=caveats(runs),
        tables={name: _cells(table) for name, table in {**tables, "commands": commands}.items()},
        details=details,
        doses=doses,
        left_out=len(problems) - len(details) + len(families) - len(doses),
    )
    return [write_text(folder / "report.html", html), *written]


def _reconstructions(runs: Sequence[Run], seed: int) -> Figure | None:
    own = [run for run in runs if run.seed == seed]
    own.sort(key=lambda run: run.record.summary.get(f"stopped/{run.error_key}", float("inf")))
    found = {run.solver: arrays for run in own[:_MOST_COLUMNS] if (arrays := run.arrays())}
    if not found:
        return None
    first = next(iter(found.values()))
    columns = {
        name: a["stopped"]
        for name, a in found.items()
        if a["stopped"].shape == first["stopped"].shape
    }
    return maps.comparison(
        columns, own[0].record.materials, first.get("truth"), differences=True, tile=1.3
    )


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    """Each cell as its text, and its number if it has one, to sort by."""
    rows = [
        [(cell_text(v), v if isinstance(v, int | float) and v == v else None) for v in row]
        for row in table.itertuples(index=False)
    ]
    return {"headers": list(table.columns), "rows": rows}
