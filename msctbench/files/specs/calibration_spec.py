"""The `calibration` of a scan file: slabs, and the spectra fitted to them."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.arrays import Labelled
from msctbench.files.spec import Folder, as_list
from msctbench.files.specs.geometry_spec import build_detector
from msctbench.files.tables.slabs import SlabTable, read_slab_table
from msctbench.files.tables.source import table_source
from msctbench.physics.calibration import Calibration, Slabs, calibrate
from msctbench.physics.calibration.slabs import by_cell
from msctbench.physics.materials import Material, TabulatedMaterial, material
from msctbench.physics.models.spectral import SpectralModel
from msctbench.physics.scanner import Scanner
from msctbench.physics.sensor import density_of
from msctbench.physics.substances import plain
from msctbench.projection.geometry import DivergentBeam, Geometry, VectorBeam
from msctbench.scan import Scan

_KEYS = ("density_g_ml", "flat", "materials", "signals")
_SIGNAL_AXES = ("bin", "slab", "detector")
# Headers are often all in one case, and no slab is made of what else these could spell.
_METALS = {symbol.lower(): symbol for symbol in ("Al", "Cu", "Sn", "Ti", "Fe", "Pb", "Gd", "Mo")}
# How well the usual density is known, as a relative standard deviation.
_PLASTIC_DOUBT = 0.01
_ELEMENT_DOUBT = 0.003
_THICKEST_SHARE = 0.005  # of the rays; fewer may be noise, or pass through metal
_MOST_UNCERTAINTY = 0.05
_MARGIN = 1.03
_MOST_RAYS = 200_000


def read_calibration(
    folder: Folder,
    spec: Mapping[str, Any],
    nominal: Scanner | SpectralModel,
    basis: Sequence[Material],
    rays: Sequence[int],
) -> Calibration:
    """Fits the `nominal` scanner to the slabs of the scan file `spec`, and warns of a poor fit."""
    source = table_source(folder, "calibration", spec["calibration"], _KEYS)
    table = read_slab_table(source)
    signals = _signals(folder, source, table)
    if checks.flag("cumulative", spec.get("cumulative", False)):
        signals = _between_thresholds(signals)
    varies_by = nominal.varies_by if isinstance(nominal, SpectralModel) else None
    if varies_by in ("view", "row") or (varies_by and signals.ndim == 2):
        raise InputError(
            f"The spectra vary by {varies_by}, and the slabs do not. Give one spectrum a bin, or "
            "slabs for each detector cell."
        )
    materials, densities, doubts = _slab_materials(source, table.materials, basis)
    thickness_mm = table.thickness_mm
    if checks.flag("flat", source.get("flat", True)) and "geometry" in spec and rays:
        geometry = build_detector(folder, spec["geometry"], rays)
        thickness_mm = _along_rays(thickness_mm, signals, geometry)
    try:
        slabs = Slabs(materials, densities, thickness_mm, signals, doubts)
        calibration = calibrate(nominal, slabs)
    except InputError as error:
        raise InputError(f"{source['file']}: {error}") from None
    for message in calibration.warnings:
        warnings.warn(message, stacklevel=2)
    doubts = calibration.uncertainty(basis, calibration.thickest_slab_mm / 2)
    if doubts.max() > _MOST_UNCERTAINTY:
        warnings.warn(
            f"The calibration leaves {basis[int(doubts.argmax())].name} uncertain by "
            f"{100 * doubts.max():.0f} %. Add slabs, of that material too, or expose them longer.",
            stacklevel=2,
        )
    return calibration


def warn_if_thicker(calibration: Calibration, scan: Scan) -> None:
    """Beyond the thickest slab, the fit extrapolates."""
    object_mm = thickest_mm(calibration, scan)
    slab_mm = calibration.thickest_slab_mm
    if object_mm > _MARGIN * slab_mm:
        warnings.warn(
            f"The object is thicker than any calibration slab: it attenuates like {object_mm:.0f} "
            f"mm of water, and the thickest slab like {slab_mm:.0f} mm. Add thicker slabs.",
            stacklevel=2,
        )


def thickest_mm(calibration: Calibration, scan: Scan) -> float:
    """Of the object, in mm of water: the median of what the bins say."""
    views = slice(None, None, 1 + 2 * (scan.counts[0].size // _MOST_RAYS))
    counts = np.maximum(scan.counts[:, views], 0)
    air = np.broadcast_to(scan.air_counts, scan.counts.shape)[:, views]
    shares = (counts + 2 * np.sqrt(counts + 1)) / air  # noise alone must not make a ray thick
    darkest = [
        np.quantile(share[measured], _THICKEST_SHARE) if measured.any() else np.nan
        for share, measured in zip(shares, scan.measured[:, views], strict=True)
    ]
    return float(np.nanmedian(calibration.water_mm(np.array(darkest))))


def _signals(folder: Folder, source: Mapping[str, Any], table: SlabTable) -> Array:
    what = source["file"]
    if ("signals" in source) == bool(table.signals.size):
        raise InputError(
            f"{what} needs its signals once: in columns headed bin 1, bin 2, or as an array under "
            "`signals`."
        )
    if table.signals.size:
        return table.signals
    signals = Labelled(folder, "signals", source["signals"], _SIGNAL_AXES, {}).read().T
    if signals.shape[1] != table.thickness_mm.shape[-2]:
        raise InputError(
            f"signals has {signals.shape[1]} slabs, and {what} has {table.thickness_mm.shape[-2]}. "
            "State its axes, as in {file: ..., axes: [bin, slab, detector]}."
        )
    signals = np.nan_to_num(signals, posinf=0, neginf=0)  # dead cells
    return signals if len(signals) > 1 else signals[0]


def _along_rays(thickness_mm: Array, signals: Array, geometry: Geometry) -> Array:
    """Each cell's path through flat slabs, unless the table already gives each its own."""
    plates_mm = by_cell(thickness_mm)
    if not isinstance(geometry, DivergentBeam | VectorBeam) or (plates_mm != plates_mm[0]).any():
        return thickness_mm
    if signals.ndim == 2 or len(signals) != geometry.detectors:
        return thickness_mm
    return plates_mm[0] / np.cos(geometry.fan_angles())[:, None, None]


def _between_thresholds(signals: Array) -> Array:
    between = -np.diff(signals, axis=-1, append=0)
    if between.reshape(-1, between.shape[-1]).sum(axis=0).min() <= 0:
        raise InputError(
            "With `cumulative`, the slabs' signals must be counts that fall from one threshold to "
            "the next."
        )
    return between


def _slab_materials(
    source: Mapping[str, Any], names: Sequence[str], basis: Sequence[Material]
) -> tuple[list[Material], Array, Array]:
    """What each column is made of, its density, and the doubt about that."""
    own = [material(entry) for entry in as_list(source.get("materials", []))]
    stated = source.get("density_g_ml", {})
    if not isinstance(stated, Mapping):
        raise InputError("The calibration's density_g_ml must map names, as in {pmma: 1.18}.")
    for name in (*stated, *(entry.name for entry in own)):
        if _key(str(name)) not in map(_key, names):
            raise InputError(
                f"The calibration names {name}, and {source['file']} has only {', '.join(names)}."
            )
    given = {_key(str(name)): density for name, density in stated.items()}
    defined = {_key(entry.name): entry for entry in (*basis, *own)}
    materials, densities, doubts = [], [], []
    for name in names:
        usual = material(_METALS.get(name.lower(), name))
        entry = defined.get(_key(name), usual)
        known = usual if isinstance(entry, TabulatedMaterial) else entry
        if _key(name) not in given and known.density_g_ml is None:
            raise InputError(
                f"The density of the {name} slabs is not known. Give it as calibration: "
                f"{{file: {source['file'].name}, density_g_ml: {{{name}: ...}}}}."
            )
        materials.append(entry)
        densities.append(density_of(known, given.get(_key(name))))
        doubts.append(0.0 if _key(name) in given else _doubt(known))
    return materials, np.array(densities), np.array(doubts)


def _key(name: str) -> str:
    """One spelling for a header and a name, which keeps TiN apart from tin."""
    name = _METALS.get(name.lower(), name)
    try:
        return str(material(name).formulas) + str(material(name).density_g_ml)
    except InputError:  # a name of the user's own
        return plain(name)


def _doubt(entry: Material) -> float:
    if entry.formulas == material("water").formulas:
        return 0.0
    return _ELEMENT_DOUBT if len(entry.mass_fractions()) == 1 else _PLASTIC_DOUBT
