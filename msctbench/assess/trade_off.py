"""Bias against noise, as each solver's regularisation is made weaker and stronger."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from msctbench import checks
from msctbench.assess import repeats, solving
from msctbench.assess.assessment import Assessment, panels
from msctbench.bench.scoring.regions import MG, RegionMeter, body_mask
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.report.figures import style
from msctbench.simulation.case import Case
from msctbench.solvers.core.registry import Choice, make_solver, option_names

FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)
_STRENGTH = "strength"
_SCOPES = {"pixel": "pixels of the body", "region": "means of regions"}


@dataclass(frozen=True)
class _Setting:
    """One point of a solver's curve."""

    solver: str
    choice: Choice  # under a name of its own
    option: str = ""
    factor: float = 1.0
    value: float = np.nan


def bias_noise(
    solvers: solving.Solvers,
    case: Case,
    scans: repeats.Scans = repeats.SCANS,
    factors: Sequence[float] = FACTORS,
    vary: str | Mapping[str, str] | None = None,
) -> Assessment:
    """Each solver's bias and noise over repeated scans, with an option at `factors` times its own.

    `vary` names that option, for all solvers or by solver. It is `strength` by default, and a
    solver without one is a single point. For `scans`, see `repeat`. `details["regions"]` has each
    region's figures.
    """
    case, _ = solving.with_truth(case, "Bias and noise")
    choices = repeats.runnable(solvers, case)
    options = vary if isinstance(vary, Mapping) else dict.fromkeys(choices, vary)
    for name in options:
        checks.choice("solver in vary", name, choices)
    scales = sorted({checks.positive("a factor", factor) for factor in np.ravel(factors).tolist()})
    checks.whole("the number of factors", len(scales))
    settings = {
        setting.choice.name: setting
        for name, choice in choices.items()
        for setting in _settings(choice, options.get(name), scales)
    }
    found = repeats.repeat([setting.choice for setting in settings.values()], case, scans)
    settings = {name: settings[name] for name in found.spreads}
    table = pd.DataFrame(
        {**_identity(setting), **row}
        for name, setting in settings.items()
        for row in _summary(found, name)
    )
    regions = found.regions()
    if len(regions):
        identities = pd.DataFrame(_identity(settings[name]) for name in regions.pop("solver"))
        regions = pd.concat([identities, regions], axis=1)
    notes = [*found.notes, *solving.warned(_flat_curves(table, len(scales)))]
    with style.drawing():
        figure = _figure(table)
    return Assessment("bias_noise", table, figure, notes, {"regions": regions})


def _settings(choice: Choice, asked: str | None, factors: Sequence[float]) -> list[_Setting]:
    option = asked or _STRENGTH
    if asked:
        checks.choice(f"{choice.name} option", option, option_names(type(choice.solver)))
    own: Any = getattr(choice.solver, option, None)
    is_scalable = isinstance(own, int | float) and not isinstance(own, bool) and own != 0
    if asked and not is_scalable:
        raise InputError(f"{choice.name} has {option}={own!r}. To vary it, set it to a number.")
    if not is_scalable or option not in option_names(type(choice.solver)):
        return [_Setting(choice.name, choice)]
    declared = {field.name: str(field.type) for field in dataclasses.fields(choice.solver)}
    is_whole = isinstance(own, int) and "float" not in declared[option]
    values = [max(1, round(own * factor)) if is_whole else own * factor for factor in factors]
    settings = []
    for value in dict.fromkeys(values):
        solver = make_solver(choice.solver, {option: value})
        varied = Choice(solver, f"{choice.name} ({option}={value:g})", choice.stopping)
        settings.append(_Setting(choice.name, varied, option, value / own, value))
    return settings


def _identity(setting: _Setting) -> dict[str, Any]:
    return {key: getattr(setting, key) for key in ("solver", "option", "value", "factor")}


def _summary(found: repeats.Repeats, name: str) -> Iterator[dict[str, Any]]:
    """Root mean squares, over the body's pixels and over the regions that hold the material."""
    case = found.case
    assert case.truth is not None
    spread = found.spreads[name]
    body = body_mask(case)
    meter = RegionMeter(case.regions)
    grid = (len(case.regions), len(case.scan.materials))
    true = meter.true.reshape(grid)
    pixel_squares = spread.pixels.squared_bias(case.truth), spread.pixels.variance
    region_squares = spread.region_means.squared_bias(true), spread.region_means.variance
    for m, material in enumerate(case.scan.materials):
        holding = meter.present.reshape(grid)[:, m]
        yield {
            "material": material,
            "scans": spread.pixels.count,
            "pixel_bias_mg_ml": _root_mean(pixel_squares[0][m][body]),
            "pixel_noise_mg_ml": _root_mean(pixel_squares[1][m][body]),
            "region_bias_mg_ml": _root_mean(region_squares[0][holding, m]),
            "region_noise_mg_ml": _root_mean(region_squares[1][holding, m]),
        }


def _root_mean(squares: Array) -> float:
    return MG * float(np.sqrt(max(squares.mean(), 0))) if squares.size else np.nan


def _flat_curves(table: pd.DataFrame, factors: int) -> Iterator[str]:
    for (solver, option), own in table.groupby(["solver", "option"], sort=False):
        noises = own.groupby("material")["pixel_noise_mg_ml"].nunique()
        if factors > 1 and not option:
            yield f"{solver} is one point, as no {_STRENGTH} is set for it. Vary another option."
        elif own["factor"].nunique() > 1 and (noises == 1).all():
            yield f"{solver} is one point, as its {option} changes nothing. Vary another option."


def _figure(table: pd.DataFrame) -> Figure:
    styles = style.line_styles(table["solver"])
    scopes = [scope for scope in _SCOPES if table[f"{scope}_noise_mg_ml"].notna().any()]
    by_material = table.groupby("material", sort=False)
    figure, axes = panels(len(scopes), len(by_material), styles)
    for row, scope in zip(axes, scopes, strict=True):
        for panel, (material, rows) in zip(row, by_material, strict=True):
            for solver, own in rows.groupby("solver", sort=False):
                _curve(panel, own, scope, styles[str(solver)])
            panel.set_title(f"{material}, {_SCOPES[scope]}")
            panel.set(xlabel="noise (mg/ml)", ylabel="RMS bias (mg/ml)")
            panel.update_datalim([(0, 0)])
            panel.autoscale_view()
            panel.set(xlim=(0, None), ylim=(0, None))
    figure.supxlabel("Markers grow with the option. A filled one is the solver's own.", size=8)
    return figure


def _curve(panel: Any, own: pd.DataFrame, scope: str, look: Mapping[str, Any]) -> None:
    points = own[f"{scope}_noise_mg_ml"], own[f"{scope}_bias_mg_ml"]
    panel.plot(*points, **look)
    areas = np.linspace(12, 60, len(own)) if len(own) > 1 else 36
    faces = [look["color"] if np.isclose(factor, 1) else "white" for factor in own["factor"]]
    panel.scatter(*points, areas, faces, edgecolors=look["color"], zorder=3, clip_on=False)
