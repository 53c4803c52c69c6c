"""A study's problems as files, with a manifest. `docs/reference/exchange.md` has the format."""

import dataclasses
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from msctbench import __version__
from msctbench.bench.config.job import Job
from msctbench.bench.config.overrides import key_of
from msctbench.bench.config.plan import study_jobs, with_data
from msctbench.bench.config.study import Study
from msctbench.bench.exchange.variables import read_variables, write_variables
from msctbench.bench.run.execute import data_key
from msctbench.bench.scoring.fairness import SAW_TEST_DATA
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable, write_text
from msctbench.paths import user_path
from msctbench.physics.models.spectral import SpectralModel
from msctbench.projection.geometry import FanBeam, ParallelBeam
from msctbench.projection.geometry.cone import ConeBeam
from msctbench.scan import ImageScan, Scan

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
RESULTS = "results"
_GEOMETRIES: dict[str, Any] = {"parallel": ParallelBeam, "fan": FanBeam, "cone": ConeBeam}


def study_problems(
    study: Study, overrides: Sequence[str], config_dir: str | None
) -> dict[str, Job]:
    """A job for each problem and seed of the study, by the name of its files."""
    if about_solvers := [word for word in overrides if key_of(word).split(".")[0] == "solver"]:
        raise InputError(f"Leave out {about_solvers[0]}: problems are the same for all solvers.")
    jobs = with_data(study_jobs(study, [*overrides, "solver=cp_fast"], config_dir=config_dir))
    problems = {_problem_id(job): job for job in jobs}
    for job in problems.values():
        job.source()  # refuses a bad config before the first file is written
    return problems


def _problem_id(job: Job) -> str:
    """The digest tells apart what the words do not, so no result meets the wrong problem."""
    groups = [job.problem[key] for key in ("phantom", "spectrum", "noise") if key in job.problem]
    words = "_".join(str(group.get("name", "")) for group in groups)
    seed = job.config["seed"]
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', words)[:80]}_seed{seed}_{job.case_key[:8]}"


def export(
    problems: dict[str, Job],
    about: dict[str, Any],
    folder: Path,
    suffix: str,
    overwrite: bool,
    on_problem: Callable[[int], None],
    with_truth: bool = True,
) -> Path:
    """Write the files, and last the manifest, which starts with `about`."""
    kinds = ("problems", "truth") if with_truth else ("problems",)
    if not with_truth and any((folder / "truth").glob("*.*")):
        raise InputError(f"{folder} holds the truths of an earlier export. Choose another folder.")
    paths = [folder / kind / f"{name}{suffix}" for name in problems for kind in kinds]
    check_writable([folder / MANIFEST, *paths], overwrite)
    entries = []
    for name, job in problems.items():
        case = job.case()
        file = f"{name}{suffix}"
        notes = {"format_version": FORMAT_VERSION, "materials": list(case.scan.materials)}
        write_variables(folder / "problems" / file, notes | _variables(case.scan), overwrite)
        if has_truth := with_truth and case.truth is not None:
            write_variables(folder / "truth" / file, notes | {"truth": case.truth}, overwrite)
        entries.append(
            {
                "id": name,
                "problem": f"problems/{file}",
                "truth": f"truth/{file}" if has_truth else None,
                "result": f"{RESULTS}/{file}",
                "seed": job.config["seed"],
                "materials": notes["materials"],
                "image_shape": case.scan.image_shape,
                "data_key": data_key(case.scan),
            }
        )
        on_problem(len(entries))
    (folder / RESULTS).mkdir(exist_ok=True)
    versions = {"format_version": FORMAT_VERSION, "msctbench": __version__}
    manifest = {**versions, **about, "unit": "g/ml", "problems": entries}
    return write_text(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n", overwrite)


def _variables(scan: Scan | ImageScan) -> dict[str, Any]:
    if not isinstance(scan, Scan) or type(scan.geometry) not in _GEOMETRIES.values():
        raise InputError(
            "Only sinograms of a parallel, fan or cone beam can be exported. Give the other tool "
            "this scan's own files."
        )
    scan = scan.primary
    geometry = scan.geometry
    model = scan.model
    variables = {
        "counts": scan.counts,
        "air": scan.air_counts,
        "mask": np.ones([1] * scan.counts.ndim, bool) if scan.mask is None else scan.mask,
        "electronic_noise": scan.electronic_noise,
        "spectra": model.spectra,
        "spectra_vary_by": model.varies_by or "nothing",
        "attenuation": model.attenuation,
        "energies_kev": model.energies_kev,
        "image_shape": scan.image_shape,
        "geometry": next(name for name, kind in _GEOMETRIES.items() if type(geometry) is kind),
        **{_name(f.name): getattr(geometry, f.name) for f in dataclasses.fields(geometry)},
    }
    if isinstance(geometry, ParallelBeam | FanBeam):
        variables["ray_angles_deg"], variables["ray_offsets_mm"] = geometry.lines()
    return {name: value for name, value in variables.items() if value is not None}


def _name(field: str) -> str:
    """After a plain `load`, variables called `size` or `rows` would hide Matlab's functions."""
    return {"size": "image_size", "rows": "detector_rows"}.get(field, field)


def load_exported(path: str | os.PathLike[str]) -> Scan:
    """The scan in one of the problem files that `msctbench export` wrote."""
    found = read_variables(user_path(path))
    if not {"format_version", "counts", "geometry"} <= set(found):
        raise InputError(f"{path} is not one of the files in an export's `problems` folder.")
    _check_version(path, found["format_version"].item())
    kind = _GEOMETRIES[found["geometry"].item()]
    given = {
        f.name: found[_name(f.name)] for f in dataclasses.fields(kind) if _name(f.name) in found
    }
    angles = given.pop("angles_deg").ravel()
    settings = {name: value.squeeze().tolist() for name, value in given.items()}
    if "curved" in settings:
        settings["curved"] = bool(settings["curved"])
    varies_by = found["spectra_vary_by"].item()
    model = SpectralModel(
        found["spectra"],
        found["attenuation"],
        found["materials"].tolist(),
        found["energies_kev"].ravel() if "energies_kev" in found else None,
        None if varies_by == "nothing" else varies_by,
    )
    own_air = not np.array_equal(found["air"].ravel(), model.air_counts.ravel())
    return Scan(
        found["counts"],
        kind(angles_deg=angles, **settings),
        model,
        found["air"] if own_air else None,
        None if found["mask"].all() else found["mask"],
        found["electronic_noise"].ravel(),
    )


class Manifest(NamedTuple):
    """What scoring needs of an export's manifest."""

    overrides: Sequence[str] = ()
    preset: str | None = None
    cases: Sequence[str] = ()
    data_keys: Mapping[str, str] = MappingProxyType({})  # by problem
    saw_test_data: str = ""  # if the export gave away truths that are kept for reporting


def read_manifest(folder: Path) -> Manifest:
    """The one in a folder of results, or in the folder above it; empty if there is none."""
    for path in (folder / MANIFEST, folder.resolve().parent / MANIFEST):
        if not path.is_file() or b'"msctbench"' not in path.read_bytes():
            continue
        try:
            stored = json.loads(path.read_bytes())
            _check_version(path, stored["format_version"])
            return Manifest(
                [str(word) for word in stored["overrides"]],
                stored["preset"] and str(stored["preset"]),
                [str(name) for name in stored["case"] or ()],
                {entry["id"]: str(entry["data_key"]) for entry in stored["problems"]},
                str(stored.get(SAW_TEST_DATA) or ""),
            )
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error}). Export it again.") from None
    return Manifest()


def _check_version(path: object, version: float) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{path} is from a later msctbench. Upgrade to read it.")
