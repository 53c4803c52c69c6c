"""Phantom configs that start from clinical images."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.errors import InputError
from msctbench.files import cohort
from msctbench.files.patients import Patient, find_patients, sample_path
from msctbench.files.spec import Folder, as_list, mapping
from msctbench.simulation.anatomy import Recipe
from msctbench.simulation.case import SPLITS
from msctbench.simulation.pixels import PixelPhantom
from msctbench.simulation.rules import RULES, Rule
from msctbench.simulation.segmentation import Anatomy, segment

_RECIPE_KEYS = [field.name for field in dataclasses.fields(Recipe)]
KEYS = (
    "path", "sample", "split", "patient", "include", "exclude", "slice", "pixel_mm", "slice_mm",
    "seed", *_RECIPE_KEYS,
)  # fmt: skip
_LEAST_TISSUE_MM2 = 4000.0  # a neck has twice this; the slices past the top of a head have less
_DRAWS = 50
_STREAM = 2  # keeps these random numbers apart from the noise's and the maps'


def build_anatomy(spec: dict[str, Any], folder: Folder, volume: bool) -> PixelPhantom:
    """For a `volume`, all of a patient's slices, unless the config means a single one."""
    seed = checks.whole("phantom.seed", spec.get("seed"), 0)
    if "split" in spec:  # or a test patient would get the iodine of a training patient of that seed
        seed += int(cohort_slice(spec).sha256[:8], 16)
    rule = rule_of(spec)
    if rule.has_recipe:
        recipe = Recipe(**{key: spec[key] for key in _RECIPE_KEYS if key in spec})
        return rule.build(_anatomy(spec, folder, volume, seed), seed, recipe)
    for field in dataclasses.fields(Recipe):
        if field.name != "rule" and spec.get(field.name, field.default) != field.default:
            raise InputError(f"The rule {spec['rule']} takes no phantom.{field.name}. Remove it.")
    return rule.build(_anatomy(spec, folder, volume, seed), seed)


def rule_of(spec: Mapping[str, Any]) -> Rule:
    return RULES[checks.choice("phantom.rule", spec.get("rule", Recipe.rule), RULES)]


def split_and_number(spec: Mapping[str, Any]) -> tuple[str, int]:
    split = checks.choice("phantom.split", spec.get("split"), SPLITS)
    return split, checks.whole("phantom.patient", spec.get("patient"), 0)


def cohort_slice(spec: Mapping[str, Any]) -> cohort.Slice:
    return cohort.choose(*split_and_number(spec), plain=rule_of(spec).needs_plain)


def _anatomy(spec: dict[str, Any], folder: Folder, volume: bool, seed: int) -> Anatomy:
    patients = patients_of(spec, folder)
    folder.used.update(dict.fromkeys(file for patient in patients for file in patient.files))
    rng = np.random.default_rng([seed, _STREAM])
    if "slice" in spec:
        patient = _draw_patient(patients, rng)
        index = checks.whole("phantom.slice", spec["slice"], 0)
        if index >= patient.slices:
            raise InputError(f"{patient.name} has slices 0 to {patient.slices - 1}, not {index}.")
        return _segmented(patient, index)
    if volume and "path" in spec:
        return _draw_volume(patients, rng)
    return _draw_slice(patients, rng)


def patients_of(spec: Mapping[str, Any], folder: Folder) -> list[Patient]:
    if sum(key in spec for key in ("path", "sample", "split")) != 1:
        raise InputError("For your own images, choose phantom=anatomy and set phantom.path.")
    if "split" in spec:
        chosen = cohort_slice(spec)
        if reason := cohort.why_absent(chosen):
            raise InputError(reason)
        return find_patients(chosen.path, *_filters(spec))
    if "sample" in spec:
        return find_patients(sample_path(spec["sample"]), *_filters(spec))
    given = spec["path"] if isinstance(spec["path"], Mapping) else {"file": spec["path"]}
    source = mapping("phantom.path", given, ("file", "series"), ["file"])
    series = str(source["series"]) if "series" in source else None
    return find_patients(folder.find(source["file"], folders=True), *_filters(spec), series)


def _filters(spec: Mapping[str, Any]) -> tuple[list[str], list[str], float | None, float | None]:
    """The arguments of `find_patients` that follow its path."""
    include, exclude = ([*map(str, as_list(spec.get(key, [])))] for key in ("include", "exclude"))
    pixel_mm, slice_mm = (
        checks.positive(f"phantom.{key}", spec[key]) if key in spec else None
        for key in ("pixel_mm", "slice_mm")
    )
    return include, exclude, pixel_mm, slice_mm


def _draw_patient(patients: Sequence[Patient], rng: np.random.Generator) -> Patient:
    """Each file is as likely as any other, however many slices or people it holds."""
    files = list(dict.fromkeys(patient.files for patient in patients))
    chosen = files[rng.integers(len(files))]
    own = [patient for patient in patients if patient.files == chosen]
    return own[rng.integers(len(own))]


def _draw_slice(patients: Sequence[Patient], rng: np.random.Generator) -> Anatomy:
    """A slice through the body, if the draws meet one; else the last that was drawn."""
    for _ in range(_DRAWS):
        patient = _draw_patient(patients, rng)
        index = int(rng.integers(patient.slices))
        tissue_mm2 = np.count_nonzero(patient.read(index) > 0) * patient.pixel_mm[index] ** 2
        if tissue_mm2 >= _LEAST_TISSUE_MM2:
            break
    return _segmented(patient, index)


def _draw_volume(patients: Sequence[Patient], rng: np.random.Generator) -> Anatomy:
    whole = [p for p in patients if p.slices > 1 and p.slice_mm and not np.ptp(p.pixel_mm)]
    if not whole:
        raise InputError(
            "A cone beam needs a CT volume: evenly spaced slices of one pixel size. Give "
            "phantom.slice_mm for an array, or phantom.slice to repeat one slice along z."
        )
    patient = _draw_patient(whole, rng)
    hu = np.stack([patient.read(index) for index in range(patient.slices)])
    return segment(hu, float(patient.pixel_mm[0]), patient.slice_mm)


def _segmented(patient: Patient, index: int) -> Anatomy:
    try:
        return segment(patient.read(index), float(patient.pixel_mm[index]))
    except InputError as error:
        raise InputError(f"Slice {index} of {patient.name}: {error}") from None
