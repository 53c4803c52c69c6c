"""The table and figure of the `image_quality` study: noise, resolution and detectability."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.scoring.image_quality import Curve, Disc, Sites, task_transfer
from msctbench.bench.scoring.metrics import MG
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.report.figures import style
from msctbench.report.runs import Run, grouped
from msctbench.report.tables.export import cell_text, write_findings, write_table
from msctbench.solvers.core.result import DIVERGED

_MATERIAL = "iodine"
_PATCH_MM = 40.0  # the most that fits between the rod and the phantom's edge
# A TTF that halves below this has an edge wider than the rod, and would read too sharp.
_LEAST_CYCLES_A_RADIUS = 0.55
_NONLINEAR = 2  # the model's d′ over the direct one, beyond any error of measurement
_NEEDS = (
    "The image_quality figure needs a phantom like `quality`, with a `rod` and lesions, and a "
    "solver with stored maps of at least two seeds, both with the lesions and without."
)


@dataclass(frozen=True)
class _Quality:
    """Of one solver on one scanner, in mg/ml."""

    row: dict[str, Any]
    noise_power: Curve
    transfer: Curve
    example: Array
    nyquist_per_mm: float


def write_image_quality(runs: Sequence[Run], folder: Path) -> list[Path]:
    scanners: dict[str, list[Run]] = {}
    for run in runs:
        scanners.setdefault(digest({**run.record.problem, "phantom": None}), []).append(run)
    found = [own for group in scanners.values() if (own := list(_measured(group)))]
    if not found:
        raise InputError(_NEEDS)
    table = pd.DataFrame([quality.row for own in found for quality in own])
    written = write_table(table, folder / "image_quality", ("csv", "md"))
    written += style.save(_figure(found), folder / "image_quality")
    lines = [line for _, rows in table.groupby("problem", sort=False) for line in _findings(rows)]
    return written + write_findings(folder / "findings.md", lines)


def _findings(rows: pd.DataFrame) -> list[str]:
    """Of one scanner."""
    rows = rows.set_index("solver")
    noise, direct = rows["noise mg/ml"], rows["d′ direct"].fillna(0)
    lines = [
        f"{rows['problem'].iloc[0]}: {noise.idxmin()} has the least noise, "
        f"{cell_text(noise.min())} mg/ml. Lesions are easiest to detect with {direct.idxmax()} "
        f"(d′ {cell_text(direct.max())}), and hardest with {direct.idxmin()} "
        f"({cell_text(direct.min())})."
    ]
    if flattered := list(rows.index[rows["d′ model"] > _NONLINEAR * direct]):
        lines.append(
            f"For {', '.join(flattered)}, noise and resolution promise over {_NONLINEAR} times the "
            "detectability that was found: faint lesions are smoothed more than the rod is."
        )
    return lines


def _measured(runs: Sequence[Run]) -> Iterator[_Quality]:
    for own in grouped(runs, "solver").values():
        sound = [run for run in own if run.scored and run.record.status != DIVERGED]
        present = [run for run in sound if _lesion_mg_ml(run)]
        absent = [run for run in sound if not _lesion_mg_ml(run)]
        if len(grouped(present, "problem")) > 1:
            raise InputError("The image_quality figure takes one kind of lesion at a time.")
        if min(len(present), len(absent)) >= 2:
            yield _measure(present, absent, len(own) - len(sound))


def _measure(present: Sequence[Run], absent: Sequence[Run], failed: int) -> _Quality:
    first = present[0]
    lesion = _draws(present)
    blank = _draws(absent)
    pixel_mm = float((first.arrays() or {})["pixel_mm"])
    rod = _shapes(first, "rod")[0]
    transfer, contrast = task_transfer(np.mean([*lesion, *blank], axis=0), pixel_mm, _disc(rod))
    discs = [_disc(shape) for shape in _shapes(first, "lesion")]
    sites = Sites(discs, blank.shape[1], pixel_mm, _PATCH_MM)
    power = sites.noise_power(blank)
    direct, error = sites.direct_detectability(transfer, lesion, blank)
    row = {
        "problem": first.problem,
        "solver": first.solver,
        "scans": len(lesion) + len(blank),
        "failed": failed,
        "noise mg/ml": np.sqrt(power.mean()) / pixel_mm,
        "rod contrast %": 100 * contrast / (MG * rod["g_ml"][_MATERIAL]),
        "TTF 50 % per mm": transfer.falls_to(0.5),
        "d′ model": sites.model_detectability(_lesion_mg_ml(first), transfer, power),
        "d′ direct": direct,
        "d′ direct SE": error,
    }
    if row["TTF 50 % per mm"] * _disc(rod).radius_mm < _LEAST_CYCLES_A_RADIUS:
        warnings.warn(
            f"{first.solver} blurs the rod too much to measure its TTF, which is left out with "
            "the d′ that needs it. Use a larger rod, or smaller pixels.",
            stacklevel=1,
        )
        row |= dict.fromkeys(("rod contrast %", "TTF 50 % per mm", "d′ model"), np.nan)
        transfer = transfer._replace(values=np.full_like(transfer.values, np.nan))
    return _Quality(row, sites.radial(power), transfer, lesion[0], 0.5 / pixel_mm)


def _shapes(run: Run, name: str) -> list[dict[str, Any]]:
    shapes = run.record.problem["phantom"].get("shapes", ())
    found = [shape for shape in shapes if str(shape.get("name")).startswith(name)]
    if not found or any(_MATERIAL not in shape["g_ml"] for shape in found):
        raise InputError(_NEEDS)
    return found


def _lesion_mg_ml(run: Run) -> float:
    return MG * _shapes(run, "lesion")[0]["g_ml"][_MATERIAL]


def _disc(shape: dict[str, Any]) -> Disc:
    return Disc(shape.get("centre_mm", (0, 0))[:2], shape["size_mm"][0] / 2)


def _draws(runs: Sequence[Run]) -> Array:
    """(draw, row, col) of the ranked iterate, in mg/ml; of a volume, its central slice."""
    maps = []
    for run in runs:
        if not (arrays := run.arrays()) or _MATERIAL not in run.record.materials:
            raise InputError(_NEEDS)
        own = arrays["stopped"][run.record.materials.index(_MATERIAL)]
        maps.append(own if own.ndim == 2 else own[len(own) // 2])
    return MG * np.array(maps, np.float64)


def _figure(scanners: Sequence[Sequence[_Quality]]) -> Figure:
    figure = Figure(figsize=(11, 5.6 * len(scanners)), layout="constrained")
    styles = style.line_styles([quality.row["solver"] for own in scanners for quality in own])
    for part, own in zip(
        figure.subfigures(len(scanners), squeeze=False).flat, scanners, strict=True
    ):
        part.suptitle(f"Iodine: {style.shorten(own[0].row['problem'], 100)}")
        pictures, plots = part.subfigures(2, height_ratios=(2.3, 3.3))
        _examples(pictures, own)
        noise, transfer, detection = plots.subplots(1, 3)
        for quality in own:
            look = styles[quality.row["solver"]]
            noise.plot(*quality.noise_power, **look, label=style.shorten(quality.row["solver"], 24))
            transfer.plot(*quality.transfer, **look)
        frequency = {"xlabel": "cycles a mm", "xlim": (0, own[0].nyquist_per_mm)}
        noise.set(title="noise power spectrum", ylabel="(mg/ml)² mm²", **frequency)
        if noise.dataLim.ymax > 0:
            style.log_scale(noise.yaxis)
        transfer.set(title="task transfer function of the rod", ylim=(0, None), **frequency)
        plots.legend(*noise.get_legend_handles_labels(), loc="outside lower center", ncols=6)
        _detectability(detection, own, styles)
    return figure


def _examples(part: Any, qualities: Sequence[_Quality]) -> None:
    """One draw of each solver, in a window that suits the lesions."""
    panels = part.subplots(1, len(qualities), squeeze=False)[0]
    for panel, quality in zip(panels, qualities, strict=True):
        shown = panel.imshow(quality.example, cmap="gray", vmin=0, vmax=6)
        panel.set_title(style.shorten(quality.row["solver"], 24))
        panel.set_axis_off()
    part.colorbar(shown, ax=panels, label="mg/ml", shrink=0.8, extend="both")


def _detectability(panel: Any, qualities: Sequence[_Quality], styles: Any) -> None:
    rows = pd.DataFrame([quality.row for quality in qualities])
    colours = [styles[solver]["color"] for solver in rows["solver"]]
    panel.barh(rows.index, rows["d′ direct"], xerr=rows["d′ direct SE"].fillna(0), color=colours)
    # A prior can put the model's value far out, where it would flatten every bar.
    end = 2 * np.nanmax([1, *(rows["d′ direct"] + rows["d′ direct SE"])])
    for place, model in enumerate(rows["d′ model"]):
        if model > 0.95 * end:
            panel.text(end, place, f"◇ {model:.3g} →", ha="right", va="center")
        else:
            panel.plot(model, place, "D", color="white", markeredgecolor="black")
    panel.set_xlim(right=end)
    panel.set_yticks(rows.index, style.short_names(rows["solver"], 24))
    panel.invert_yaxis()
    panel.set(title="detectability of a lesion", xlabel="d′ (bar: direct, ± SE; ◇: model)")
