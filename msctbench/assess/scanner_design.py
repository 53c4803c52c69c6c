"""The scanner settings that give a case's object the least noise at the same dose."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from msctbench import checks
from msctbench.api import ConfiguredCase
from msctbench.assess.assessment import Assessment, panels
from msctbench.bench.problems.sources import Simulation
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.materials import attenuation_table
from msctbench.physics.scanner import Scanner
from msctbench.physics.tube import Tube
from msctbench.projection.projector import project
from msctbench.reconstruction.bounds.design import Designer, Rays, Setting, with_beam
from msctbench.report.figures import style
from msctbench.simulation.case import Case
from msctbench.solvers.core.dispersion import thinned

VARIED = ("thresholds", "voltages", "filters")
FILTERS = ("Al", "Cu", "Sn", "Gd")
_KVP = (70, 80, 90, 100, 110, 120, 130, 140)
_RAYS = 48
_THICK = 0.25  # of the thickest ray's attenuation; rays that only graze the object are left out
_REFERENCE_KEV = 70.0  # at which rays are ranked, so that every scanner gets the same ones
_COLOURS = ("0.45", "tab:blue", "tab:orange", "tab:green")


def design(
    case: Case,
    material: str | None = None,
    vary: Sequence[str] | None = None,
    kvp: Sequence[float] | None = None,
    filters: Sequence[str] = FILTERS,
    water_mm: float | None = None,
) -> Assessment:
    """The settings of the case's scanner that minimise the Cramér-Rao bound of one `material`.

    `vary` lists any of "thresholds", "voltages" and "filters"; by default, all that the scanner
    has. The table has a row for the present scanner, and one as each of these is freed in turn.
    Voltages are chosen among `kvp`, by default 70 to 140 kV in steps of 10. Each tube may get one
    more filter of the `filters`. `water_mm` puts a cylinder of water in place of the object.
    """
    source = _simulation(case)
    names = list(case.scan.materials)
    material = checks.choice("material", names[0] if material is None else material, names)
    stages = _stages(vary, source.scanner)
    voltages = _voltages(kvp, source.scanner) if "voltages" in stages else []
    filters = [filters] if isinstance(filters, str) else list(filters)
    rays = _object(case, source) if water_mm is None else _cylinder(water_mm, source)
    designer = Designer(source.scanner, rays, names.index(material), max(voltages, default=0))
    settings = {"as it is": designer.present}
    for count, stage in enumerate(stages, 1):
        free = stages[:count]
        settings[f"best {stage}" if count == 1 else f"and {stage}"] = designer.best(
            list(settings.values())[-1],
            "thresholds" in free,
            voltages if "voltages" in free else [],
            filters if "filters" in free else [],
        )
    table = pd.DataFrame(_row(name, own, designer, names) for name, own in settings.items())
    best = list(settings.values())[-1]
    remarks = [
        f"Each row has the same dose: the energy that the object takes out of the beam. The bound "
        f"is a ray's, as a root mean square over the object. dose_needed is the share of that dose "
        f"which keeps {material} as noisy as it is now.",
        *_as_config(designer.scanner(best), source.scanner.dose),
    ]
    with style.drawing():
        figure = _figure(designer, settings, voltages, "thresholds" in stages, material)
    return Assessment("design", table, figure, remarks=remarks)


def _simulation(case: Any) -> Simulation:
    source = case.job.source() if isinstance(case, ConfiguredCase) and case.job else None
    if not isinstance(source, Simulation):
        raise InputError(
            "A design needs the tube and the detector, so it takes a case that mb.simulate made of "
            "a phantom. Describe your scanner under `spectrum`, and your object by water_mm."
        )
    return source


def _stages(vary: Sequence[str] | None, scanner: Scanner) -> list[str]:
    lacks = {
        "thresholds": len(scanner.thresholds_kev) < 2 and "no thresholds to move",
        "voltages": not all(isinstance(s, Tube) for s in scanner.sources)
        and "a tabulated spectrum",
    }
    if vary is None:
        return [stage for stage in VARIED if not lacks.get(stage)]
    asked = [checks.choice("vary", n, VARIED) for n in ([vary] if isinstance(vary, str) else vary)]
    checks.whole("the number of things to vary", len(asked))
    for stage in asked:
        if lacks.get(stage):
            raise InputError(f"This scanner has {lacks[stage]}. Leave {stage} out of `vary`.")
    return [stage for stage in VARIED if stage in asked]


def _voltages(kvp: Sequence[float] | None, scanner: Scanner) -> list[float]:
    present = [source.kvp for source in scanner.sources if isinstance(source, Tube)]
    if kvp is None:
        lower = range(30, _KVP[0], 10) if min(present) < _KVP[0] else range(0)
        kvp = [*lower, *_KVP]
    return sorted({checks.number("kvp", kv, 10, 500) for kv in [*np.ravel(kvp).tolist(), *present]})


def _object(case: Case, source: Simulation) -> Rays:
    """Rays at even ranks of thickness, which stand for all that cross the object."""
    integrals = project(source.geometry, np.asarray(case.truth)).reshape(len(source.basis), -1)
    depths = attenuation_table(source.basis, np.array([_REFERENCE_KEV]))[0] @ integrals
    if not depths.max() > 0:
        raise InputError("The phantom is empty, so it takes no dose. Give water_mm.")
    order = np.argsort(depths)
    chosen = thinned(order[depths[order] > _THICK * depths.max()], 2 * _RAYS + 1)[1::2]
    distances_mm = np.zeros(len(chosen))
    if source.bowtie:
        distances_mm = source.geometry.lines()[1].ravel()[chosen % source.geometry.detectors]
    return Rays(source.basis, integrals[:, chosen].astype(np.float64), distances_mm, source.bowtie)


def _cylinder(diameter_mm: float, source: Simulation) -> Rays:
    radius_mm = checks.number("water_mm", diameter_mm, 0.1, 1000) / 2
    distances_mm = (np.arange(_RAYS) + 0.5) / _RAYS * radius_mm * np.sqrt(1 - _THICK**2)
    energies_kev = source.scanner.energies_kev
    seen = np.sqrt(source.model.mean_spectra.sum(axis=0))[:, None]
    water = attenuation_table(["water"], energies_kev)
    mix = np.linalg.lstsq(seen * source.model.attenuation, seen * water)[0]
    integrals = mix * 2 * np.sqrt(radius_mm**2 - distances_mm**2)
    return Rays(source.basis, integrals, distances_mm, source.bowtie)


def _row(
    name: str, setting: Setting, designer: Designer, materials: Sequence[str]
) -> dict[str, Any]:
    beams = setting.beams
    added = [
        f"{designer.filter_mm(index, beam):g} mm {beam.added_filter}"
        if beam.added_filter
        else "none"
        for index, beam in enumerate(beams)
    ]
    weights = np.array([beam.dose_weight for beam in beams])
    row: dict[str, Any] = {"design": name}
    if not np.isnan(beams[0].kvp):
        row["kvp"] = ", ".join(f"{beam.kvp:g}" for beam in beams)
    row["added_filter"] = ", ".join(added)
    if len(beams) > 1:
        row["dose_shares"] = ", ".join(f"{share:.2f}" for share in weights / weights.sum())
    if setting.thresholds_kev:
        row["thresholds_kev"] = ", ".join(f"{kev:g}" for kev in setting.thresholds_kev)
    for material, variance in zip(materials, designer.variances(setting), strict=True):
        row[f"{material}_sd_mm_g_ml"] = np.sqrt(variance)
    return row | {"dose_needed": designer.cost(setting) / designer.cost(designer.present)}


def _as_config(scanner: Scanner, dose: float) -> list[str]:
    """The words that simulate it. `dose` is what the rest of the config multiplies photons by."""
    tubes = [
        {
            "kvp": tube.kvp,
            "photons": round(tube.photons / dose, 3),
            "filters_mm": dict(tube.filters_mm),
            "anode_angle_deg": tube.anode_angle_deg,
            "least_kev": tube.least_kev,
        }
        for tube in scanner.sources
        if isinstance(tube, Tube)
    ]
    if len(tubes) < len(scanner.sources):
        return []
    words = {"tube": tubes, "thresholds_kev": list(scanner.thresholds_kev)}
    given = [
        f"'++spectrum.{key}={json.dumps(value, separators=(',', ':')).replace(chr(34), '')}'"
        for key, value in words.items()
        if value
    ]
    return [f"To simulate the last row, add '~spectrum.tube' {' '.join(given)}"]


def _figure(
    designer: Designer, settings: Mapping[str, Setting], voltages: Sequence[float],
    frees_thresholds: bool, material: str,
) -> Figure:  # fmt: skip
    styles = {name: {"color": colour} for name, colour in zip(settings, _COLOURS, strict=False)}
    figure, (axes,) = panels(1, 2 + bool(voltages), styles)
    names = list(settings)
    sds = [np.sqrt(designer.cost(setting)) for setting in settings.values()]
    axes[0].barh(names, sds, color=_COLOURS[: len(names)])
    axes[0].invert_yaxis()
    axes[0].set(title=f"bound on {material}", xlabel="standard deviation (mm g/ml)")
    for name in (names[0], names[-1]):
        spectra: Array = designer.scanner(settings[name]).incident(designer.energies_kev)
        axes[1].plot(designer.energies_kev, spectra.T, **styles[name], linewidth=1)
        for kev in settings[name].thresholds_kev:
            axes[1].axvline(kev, **styles[name], linestyle=":", linewidth=1)
    title = "spectra, and thresholds (dotted)" if settings[names[0]].thresholds_kev else "spectra"
    axes[1].set(title=title, xlabel="energy (keV)", ylabel="photons a ray and energy step")
    axes[1].grid(False)
    if voltages:
        _by_voltage(
            axes[2], designer, settings[names[-1]], voltages, frees_thresholds, styles[names[-1]]
        )
        axes[2].set(
            title="the best design, at other voltages", xlabel="voltage (kV)", ylim=(0, 2 * sds[0])
        )
        axes[2].set_ylabel("standard deviation (mm g/ml)")
    return figure


def _by_voltage(
    panel: Any, designer: Designer, best: Setting, voltages: Sequence[float],
    frees_thresholds: bool, look: Mapping[str, Any],
) -> None:  # fmt: skip
    for index, beam in enumerate(best.beams):
        beams = list(designer.at_voltages(best, index, voltages))
        trials = [with_beam(best, index, other) for other in beams]
        trials = [
            designer.best_thresholds(trial) if frees_thresholds else trial for trial in trials
        ]
        sds = np.sqrt([designer.cost(trial) for trial in trials])
        panel.plot(
            [other.kvp for other in beams], sds, **look, linestyle=("-", "--", ":")[index % 3]
        )
        panel.plot(beam.kvp, np.sqrt(designer.cost(best)), "o", **look)
