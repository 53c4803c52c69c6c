"""Whose body a problem shows, and whether it is kept for reporting."""

import filecmp
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from msctbench import checks
from msctbench.bench.problems import anatomy
from msctbench.errors import InputError
from msctbench.files import cohort
from msctbench.files.patients import SAMPLES, dicom_text, sample_path
from msctbench.files.spec import Folder
from msctbench.simulation.case import Origin
from msctbench.simulation.torso import VARIANTS


def origin_of(config: Mapping[str, Any]) -> Origin | None:
    """None unless the phantom is one of the benchmark's patients or torsos. Reads no image."""
    spec = _phantom(config)
    if "split" not in spec:
        return None
    if "variant" in spec:
        split, number = anatomy.split_and_number(spec)
        variant = VARIANTS[checks.choice("phantom.variant", spec["variant"], VARIANTS)]
        return Origin("torso", f"torso-{split}-{number}", split, variant.held_out)
    rule = anatomy.rule_of(spec)
    chosen = anatomy.cohort_slice(spec)
    return Origin(rule.truth, chosen.patient, chosen.split, rule.held_out)


def missing_data(config: Mapping[str, Any]) -> str | None:
    """Why this problem cannot be made on this machine, if it lacks the benchmark's patients."""
    spec = _phantom(config)
    if "split" not in spec or "variant" in spec:
        return None
    return cohort.why_absent(anatomy.cohort_slice(spec))


def reserved(config: Mapping[str, Any], base: Path = Path()) -> list[str]:
    """Why nothing may be tuned or trained on this problem: a sentence a reason, or none."""
    spec = _phantom(config)
    reasons = []
    origin = origin_of(config)
    if origin and origin.split == "test":
        reasons.append(f"{origin.patient} is one of the benchmark's test patients.")
    if origin.held_out if origin else "rule" in spec and anatomy.rule_of(spec).held_out:
        reasons.append(f"The variant {spec.get('variant') or spec['rule']} is held out.")
    if "rule" in spec and not origin:
        patients = anatomy.patients_of(spec, Folder(base))
        reasons += reserved_files(file for patient in patients for file in patient.files)
    return reasons


def reserved_files(paths: Iterable[Path]) -> list[str]:
    """The same for files of images. A test patient is known by the DICOM header, in any slice."""
    tested = {entry.patient for entry in cohort.manifest() if entry.split == "test"}
    samples = _installed_samples()
    reasons = []
    for path in dict.fromkeys(paths):
        if (patient := dicom_text(path, "PatientID")) in tested:
            reasons.append(f"{patient} is one of the benchmark's test patients.")
        for name, sample in samples.items():
            if filecmp.cmp(path, sample, shallow=False):
                reasons.append(f"The {name} slice is for reporting only.")
    return list(dict.fromkeys(reasons))


def _phantom(config: Mapping[str, Any]) -> dict[str, Any]:
    given = config.get("phantom")
    if not isinstance(given, Mapping):
        return {}
    return {key: value for key, value in given.items() if value is not None}


def _installed_samples() -> dict[str, Path]:
    try:
        return {name: sample_path(name) for name in SAMPLES}
    except InputError:
        return {}
