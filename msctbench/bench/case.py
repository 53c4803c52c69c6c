"""From the problem part of a config to a scan, and what it is scored against."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.arrays import Labelled
from msctbench.files.scan_file import ScanFile
from msctbench.files.scanner_spec import build_materials, build_scanner, check_tables_cover
from msctbench.files.spec import Folder, mapping
from msctbench.physics.materials import attenuation_table
from msctbench.projection.geometry import (
    Beam,
    FanBeam,
    ParallelBeam,
    even_angles_deg,
    paper_sampling,
)
from msctbench.scan import ImageScan, Scan, check_memory
from msctbench.simulation.ellipses import random_ellipses
from msctbench.simulation.phantom import Phantom, PixelPhantom, phantom_from_shapes
from msctbench.simulation.simulate import Noise, Realism, check_dose, simulate

GROUPS = ("phantom", "noise", "spectrum", "geometry", "simulation")
_SPECTRUM_KEYS = (
    "materials", "tube", "detector", "thresholds_kev", "attenuation", "switching", "miscalibration",
    "name", "path",
)  # fmt: skip
_GEOMETRY_KEYS = (
    "type", "size", "field_mm", "arc_deg", "views", "view_fraction", "detectors", "offset_mm",
    "source_origin_mm", "source_detector_mm", "name",
)  # fmt: skip
_LEAST_SIZE = 8


@dataclass(frozen=True)
class Region:
    name: str
    mask: Array  # (row, col)
    g_ml: Array  # (material,) true means, NaN where unknown


@dataclass(frozen=True)
class Case:
    """Only `scan` ever reaches a solver."""

    scan: Scan | ImageScan
    truth: Array | None
    regions: list[Region] = field(default_factory=list)


class Simulation:
    """Making one checks the config and does no heavy work; `case` does that."""

    def __init__(self, config: Mapping[str, Any], base: Path) -> None:
        folder = Folder(base)
        self.seed = checks.whole("seed", config["seed"], 0)
        noise = mapping("noise", config["noise"], ("dose", "poisson", "electronic_kev", "name"))
        self.noise = Noise(noise.get("poisson", True), noise.get("electronic_kev", 0.0))
        realism = mapping(
            "simulation", config["simulation"], ("matched", "sub_rays", "sub_energies", "name")
        )
        self.realism = Realism(**{key: value for key, value in realism.items() if key != "name"})

        spectrum = mapping("spectrum", config["spectrum"], _SPECTRUM_KEYS, _SPECTRUM_KEYS[:3])
        dose = checks.positive("noise.dose", noise.get("dose", 1.0))
        hardware = spectrum["tube"], spectrum["detector"], spectrum.get("thresholds_kev")
        self.scanner = build_scanner(folder, *hardware, dose)
        self.basis = build_materials(folder, spectrum["materials"], spectrum.get("attenuation"))
        self.model = self.scanner.model(self.basis)
        check_dose(self.model)
        check_tables_cover(self.basis, self.scanner.energies_kev, self.model.spectra)
        self.switching = checks.flag("spectrum.switching", spectrum.get("switching", False))
        keys = ("kvp", "aluminium_mm", "threshold_kev")
        wrong = mapping("spectrum.miscalibration", spectrum.get("miscalibration", {}), keys)
        errors = [checks.number(key, wrong.get(key, 0)) for key in keys]
        self.told = self.scanner.miscalibrated(*errors).model(self.basis) if any(errors) else None

        self.geometry = _geometry(config["geometry"], self.model.bins, len(self.basis))
        self.phantom = _phantom(config["phantom"], folder)
        attenuation_table(self.phantom.materials, self.scanner.energies_kev)
        field_mm = self.geometry.size * self.geometry.pixel_mm
        self.phantom.images(ParallelBeam(64, field_mm / 64, np.zeros(1), 1, 1.0))
        self.files = list(folder.used)

    def sample(self) -> Scan | ImageScan:
        """A scan of one ray with this model, against which a solver's options can be checked."""
        return Scan(self.model.air_counts, ParallelBeam(1, 1.0, np.zeros(1), 1, 1.0), self.model)

    def case(self) -> Case:
        scan, truth = simulate(
            self.phantom, self.geometry, self.scanner, self.basis, realism=self.realism,
            noise=self.noise, seed=self.seed, told=self.told, switching=self.switching,
        )  # fmt: skip
        masks = self.phantom.regions(self.geometry).items()
        return Case(scan, truth, [Region(name, m, truth[:, m].mean(axis=1)) for name, m in masks])


class Measurement:
    """A scan file in place of a simulation."""

    def __init__(self, config: Mapping[str, Any], base: Path) -> None:
        phantom = mapping("phantom", config["phantom"], ("scan", "slice", "path", "name"))
        self._file, self._slice = (
            ScanFile(Folder(base).find(phantom["scan"])),
            phantom.get("slice", 0),
        )
        self.files = self._file.files

    def sample(self) -> Scan | ImageScan:
        return self._file.scan(self._slice)

    def case(self) -> Case:
        truth, regions = self._file.truth(self._slice), []
        for vial in self._file.vials:
            known = vial.g_ml if truth is None else truth[:, vial.mask].mean(axis=1)
            regions.append(
                Region(vial.name, vial.mask, np.where(np.isnan(vial.g_ml), known, vial.g_ml))
            )
        return Case(self.sample(), truth, regions)


def is_measured(config: Mapping[str, Any]) -> bool:
    return isinstance(config["phantom"], Mapping) and "scan" in config["phantom"]


def open_source(config: Mapping[str, Any], base: Path) -> Simulation | Measurement:
    """Paths in the config are relative to `base`."""
    return Measurement(config, base) if is_measured(config) else Simulation(config, base)


def _geometry(given: Any, bins: int, materials: int) -> Beam:
    spec = mapping("geometry", given, _GEOMETRY_KEYS, _GEOMETRY_KEYS[:4])
    size = checks.whole("geometry.size", spec["size"], _LEAST_SIZE)
    field_mm = checks.positive("geometry.field_mm", spec["field_mm"])
    fan = checks.choice("geometry.type", spec["type"], ("parallel", "fan")) == "fan"
    views, detectors = paper_sampling(size)
    views = math.ceil(
        views * checks.positive("geometry.view_fraction", spec.get("view_fraction", 1))
    )
    views = checks.whole(
        "geometry.views", spec.get("views", views + -views % 4 if fan else views), 2
    )
    detectors = checks.whole("geometry.detectors", spec.get("detectors", detectors), 2)
    check_memory(size, views * detectors, bins, materials)
    angles = even_angles_deg(views, checks.positive("geometry.arc_deg", spec["arc_deg"]))
    grid, corner_mm = (size, field_mm / size, angles, detectors), field_mm / math.sqrt(2)
    offset_mm = spec.get("offset_mm", 0.0)
    if not fan:
        return ParallelBeam(*grid, 2 * corner_mm / (detectors - 1), offset_mm)
    names = ("source_origin_mm", "source_detector_mm")
    near, far = (checks.positive(f"geometry.{name}", spec.get(name)) for name in names)
    half_mm = far * math.tan(math.asin(min(corner_mm / near, 0.999)))
    return FanBeam(*grid, 2 * half_mm / (detectors - 1), near, far, offset_mm)


def _phantom(given: Any, folder: Folder) -> Phantom:
    if isinstance(given, Mapping) and "inserts" in given:
        spec = mapping("phantom", given, ("seed", "inserts", "tissues", "name"), ["seed"])
        return phantom_from_shapes(
            random_ellipses(spec["seed"], spec["inserts"], spec.get("tissues", False))
        )
    if isinstance(given, Mapping) and "maps" in given:
        spec = mapping(
            "phantom", given, ("maps", "axes", "materials", "path", "name"), ["materials"]
        )
        axes = ("material", "row", "col")
        maps = Labelled(folder, "phantom", spec["maps"], axes, {"axes": spec.get("axes", axes)})
        if maps.slices > 1:
            raise InputError("A phantom is one slice. Save the one you want on its own.")
        return PixelPhantom(maps.read(), build_materials(folder, spec["materials"]))
    spec = mapping("phantom", given, ("shapes", "materials", "name"), ["shapes"])
    return phantom_from_shapes(spec["shapes"], spec.get("materials", ()))
