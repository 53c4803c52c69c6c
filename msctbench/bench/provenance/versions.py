"""The versions of problems and solvers. With a job's config, they decide its result.

Each part has a file in `golden/`, with its version and a few of its results. A test fails if those
change, and `tests/golden.py` renews them only together with the version.
"""

import functools
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msctbench import __version__
from msctbench.bench.provenance.fingerprint import digest, file_digest
from msctbench.simulation.case import TRACKS

if TYPE_CHECKING:
    from msctbench.bench.storage.record import Record

GOLDEN = Path(__file__).with_name("golden")
# These keys of `simulation` have a version of their own, as few problems use them.
_EFFECTS = ("scatter", "pileup", "gain", "calibrated")
# Records of 0.2.0 have no versions, only a digest of the source. These are the digests of the
# release and of its reference results, which are version 1 of every part.
_FIRST_VERSION = ("9c15b646c0d9aabafa56dacb", "51314265965a9cff8b8e471b")
# Options that shipped solvers have gained since, each with the value that leaves them as they were.
# Never change a value here. At that value, the option is no part of a job's key.
_ADDED_OPTIONS = {"tissue": False, "tissue_width": 1.0}


def config_key(problem: Mapping[str, Any], config: Mapping[str, Any]) -> str:
    """Of everything in a config that can change the result. It is the same in every release."""
    added = added_options(config["solver"])
    solver = {k: v for k, v in config["solver"].items() if k not in added or v != added[k]}
    return digest(problem, config["seed"], solver)


def added_options(solver: Mapping[str, Any]) -> dict[str, Any]:
    """What the config of a solver means by the options that its release did not have."""
    return _ADDED_OPTIONS if str(solver.get("_target_")).startswith("msctbench.solvers.") else {}


def of_job(problem: Mapping[str, Any], target: str) -> dict[str, int]:
    """As `{"problem/shapes": 1, "solver/cp_tv": 2}`. `target` names the solver's class."""
    track = (problem["phantom"].get("track") or TRACKS[0]) if "geometry" in problem else "scan"
    parts = [f"problem/{track}"]
    if any(problem.get("simulation", {}).get(key) for key in _EFFECTS):
        parts.append("problem/effects")
    return {part: _version(part) for part in parts} | of_solver(target)


def of_solver(target: str) -> dict[str, int]:
    if target.startswith("msctbench.solvers."):
        part = f"solver/{target.split('.')[2]}"
        return {part: _version(part)}
    # A user's solver may be built on any shipped one, so its version rises with each of theirs.
    shipped = [f"solver/{path.stem}" for path in (GOLDEN / "solver").glob("*.json")]
    return {"solver/any": 1 + sum(_version(part) - 1 for part in shipped)}


def of_record(entry: "Record") -> dict[str, int]:
    """Those that it was computed with. Empty if they are not known."""
    if not entry.versions and entry.environment.get("code") in _FIRST_VERSION:
        return dict.fromkeys(of_job(entry.problem, entry.config["solver"]["_target_"]), 1)
    return entry.versions


def is_current(entry: "Record") -> bool:
    """Whether its problem and its solver still have the versions that it was computed with."""
    return of_record(entry) == of_job(entry.problem, entry.config["solver"]["_target_"])


def code_digest(files: Iterable[Path]) -> str:
    """Of this release, the versions of all its solvers, and the contents of `files`."""
    return digest(__version__, of_solver(""), [file_digest(path) for path in files])


@functools.cache
def _version(part: str) -> int:
    path = GOLDEN / f"{part}.json"
    return json.loads(path.read_text(encoding="utf-8"))["version"] if path.is_file() else 1
