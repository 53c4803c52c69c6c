"""The tuning problems of `cp_tv`, for its ablation and its search. No study reports on them."""

import argparse
import dataclasses
import hashlib
import json
import math
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import msctbench as mb
from msctbench.solvers import cp_tv
from msctbench.solvers.core.configs import options_of, read_config
from msctbench.solvers.cp_tv.constants import Constants

_KEPT = Path(__file__).parents[1] / "build" / "cp_tv_runs.jsonl"
Settings = Mapping[str, Any]  # fields of `Constants` and options of `CPTV`, by name


def _shapes(*shapes: str) -> str:
    listed = ",".join(f"{{name:part_{number},{shape}}}" for number, shape in enumerate(shapes))
    return f"phantom=paper phantom.shapes=[{listed}]"


_SQUARES = _shapes(
    "shape:rectangle,size_mm:[170,200],g_ml:{water:1}",
    "shape:rectangle,centre_mm:[-35,40],size_mm:[40,28],g_ml:{iodine:0.008}",
    "shape:rectangle,centre_mm:[30,-45],size_mm:[26,36],g_ml:{gadolinium:0.012}",
)
_BALLS = _shapes(
    "shape:ellipsoid,size_mm:[200,190,210],g_ml:{water:1}",
    "shape:ellipsoid,centre_mm:[-35,20,25],size_mm:[60,50,50],g_ml:{iodine:0.012}",
    "shape:ellipsoid,centre_mm:[40,-15,-20],size_mm:[50,60,64],g_ml:{gadolinium:0.008}",
)
_RODS = _shapes(
    "shape:ellipse,size_mm:[200,180],g_ml:{water:1}",
    "shape:ellipse,centre_mm:[-40,25],size_mm:[26,20],replaces:part_0,g_ml:{titanium:4.5}",
    "shape:ellipse,centre_mm:[45,-20],size_mm:[18,18],replaces:part_0,g_ml:{titanium:4.5}",
    "shape:ellipse,centre_mm:[0,-45],size_mm:[30,30],g_ml:{iodine:0.008}",
)
_ELLIPSES = "phantom=ellipses"
_TISSUES = "phantom=ellipses phantom.tissues=true"
_DUAL = "spectrum=clinical_dual"
_TITANIUM = "spectrum.materials=[titanium,water]"
_STARVED = f"{_ELLIPSES} noise=electronic spectrum=kv_switching noise.dose=0.001"


def _patient(name: str) -> str:
    return f"phantom=anatomy phantom.path=DATA phantom.include=[{name}]"


class TuningProblem(NamedTuple):
    family: str
    size: int
    overrides: str
    config: str = "cp_tv"
    dead_cell: int | None = None
    seed: int | None = None


# Unless stated, a problem's seed is 1000 plus its place here, so add new ones at the end.
PROBLEMS = (
    TuningProblem("shapes", 64, f"{_ELLIPSES} noise=low_dose"),
    TuningProblem("shapes", 96, _TISSUES),
    TuningProblem("shapes", 64, f"{_TISSUES} noise=high_dose spectrum=dual_energy geometry=fan"),
    TuningProblem("shapes", 160, _ELLIPSES),
    TuningProblem("shapes", 96, _SQUARES),
    TuningProblem("shapes", 24, f"{_BALLS} geometry=cone"),
    TuningProblem("patients", 80, _patient("abdomen")),
    TuningProblem("patients", 80, _patient("chest")),
    TuningProblem("patients", 64, _patient("neck")),
    TuningProblem("patients", 96, f"{_patient('head')} {_DUAL}"),
    TuningProblem("patients", 128, f"{_patient('chest')} {_DUAL}"),
    TuningProblem("patients", 64, f"{_patient('abdomen')} {_DUAL}"),
    TuningProblem("few views", 64, f"{_ELLIPSES} spectrum=kv_switching"),
    TuningProblem("few views", 64, f"{_ELLIPSES} geometry=sparse_view"),
    TuningProblem("few views", 64, f"{_ELLIPSES} geometry=limited_angle"),
    TuningProblem("high dose", 64, f"{_TISSUES} noise.dose=1000"),
    TuningProblem("high dose", 48, f"{_patient('head')} noise.dose=100"),
    TuningProblem("low dose", 48, f"{_ELLIPSES} noise.dose=0.01"),
    TuningProblem("low dose", 16, _STARVED),
    TuningProblem("low dose", 16, _STARVED),
    TuningProblem("metal", 64, f"{_RODS} spectrum=dual_energy {_TITANIUM} noise.dose=10"),
    TuningProblem("metal", 64, f"{_patient('abdomen')} phantom.implants=2 {_DUAL} {_TITANIUM}"),
    TuningProblem(
        "metal",
        64,
        f"{_RODS} spectrum.materials=[iodine,titanium,water] noise.dose=1000 simulation=matched",
    ),
    TuningProblem("dead cell", 64, _patient("chest"), dead_cell=30),
    TuningProblem("exact data", 32, f"{_ELLIPSES} noise=none simulation=matched"),
    TuningProblem("exact data", 32, "phantom=breast", config="cp_tv_exact"),
    TuningProblem("other prior", 64, _TISSUES, config="tnv"),
    # Its bone parts from iodine slowly, so it shows the harm of reading the edges too early.
    TuningProblem("patients", 128, _patient("head"), seed=2003),
    TuningProblem("fat", 48, "phantom=torso noise=none"),
)
FAMILIES = tuple(dict.fromkeys(problem.family for problem in PROBLEMS))


class Outcome(NamedTuple):
    error: float  # relative, as a mean over the materials
    passes: float
    at_rest: bool  # it stopped by itself


class Runs:
    """Solves the problems, and keeps each outcome in a file, so that a command can be resumed."""

    def __init__(self, data: Path) -> None:
        self._data = data
        self._cases: dict[int, Any] = {}
        sources = sorted(Path(cp_tv.__file__).parent.glob("*.py"))
        self._code = _digest(*(p.read_bytes() for p in sources if p.name != "constants.py"))
        _KEPT.parent.mkdir(exist_ok=True)
        lines = _KEPT.read_text().splitlines() if _KEPT.is_file() else []
        self._kept = dict(json.loads(line) for line in lines if line.endswith("]]"))

    def outcomes(
        self, settings: Settings, families: Iterable[str] = FAMILIES, patch: str = ""
    ) -> dict[int, Outcome]:
        """By place in `PROBLEMS`. `patch` names a change of the code that is in force."""
        places = [place for place, problem in enumerate(PROBLEMS) if problem.family in families]
        return {place: self._outcome(place, settings, patch) for place in places}

    def _outcome(self, place: int, settings: Settings, patch: str) -> Outcome:
        case = self._case(place)
        solver = solver_with(settings, PROBLEMS[place].config)
        words = f"{self._code} {patch} {solver} {solver.constants}"
        key = _digest(words.encode(), case.scan.counts.tobytes())
        if key not in self._kept:
            self._kept[key] = _solve(case, solver)
            with _KEPT.open("a") as file:
                print(json.dumps([key, self._kept[key]]), file=file)
        return Outcome(*self._kept[key])

    def _case(self, place: int) -> Any:
        if place not in self._cases:
            problem = PROBLEMS[place]
            words = [word.replace("DATA", f"'{self._data}'") for word in problem.overrides.split()]
            seed = problem.seed or 1000 + place
            case = mb.simulate(*words, f"geometry.size={problem.size}", f"seed={seed}")
            if problem.dead_cell is not None:
                alive = np.arange(case.scan.counts.shape[-1]) != problem.dead_cell
                scan = dataclasses.replace(case.scan, counts=case.scan.counts * alive)
                case = dataclasses.replace(case, scan=scan)
            self._cases[place] = case
        return self._cases[place]


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    patients = "the folder with the tuning patients abdomen, chest, head and neck"
    parser.add_argument("--data", type=Path, required=True, help=patients)
    return parser


def solver_with(settings: Settings, config: str = "cp_tv") -> cp_tv.CPTV:
    """The solver of a shipped config, with these constants and options."""
    names = {field.name for field in dataclasses.fields(Constants)}
    constants = Constants(**{name: settings[name] for name in names & set(settings)})
    options = {name: value for name, value in settings.items() if name not in names}
    kind = type("Variant", (cp_tv.CPTV,), {"constants": constants})
    return kind(**options_of(read_config(config)) | options)


def _solve(case: Any, solver: cp_tv.CPTV) -> Outcome:
    with warnings.catch_warnings(action="ignore"):
        result = mb.reconstruct(case.scan, solver)
    pairs = zip(result.images, case.truth, strict=True)
    errors = [np.linalg.norm(found - true) / np.linalg.norm(true) for found, true in pairs]
    error = math.inf if result.status == "diverged" else float(np.mean(errors))
    return Outcome(error, result.passes, result.status in ("converged", "stalled"))


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:20]
