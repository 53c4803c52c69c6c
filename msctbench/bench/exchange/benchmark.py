"""The frozen benchmark: its version, and each ranked problem with its checksum.

It has two forms, which are the `leaderboard` study as it is written and its `quick` preset.
`benchmarks/freeze.py` writes the file that lists them.
"""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from msctbench.bench.config.job import Job
from msctbench.bench.config.plan import study_jobs
from msctbench.bench.config.study import load_study
from msctbench.bench.problems.origin import origin_of
from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.provenance.signature import Signature, same_problem
from msctbench.bench.scoring.standings import Exam, Track
from msctbench.bench.storage.record import FAILED, Record
from msctbench.simulation.case import Origin

FORMAT_VERSION = 1
STUDY = "leaderboard"
PRESETS = {"full": None, "quick": "quick"}  # of the study, by form


@dataclass(frozen=True)
class Problem:
    scanner: str
    truth: str
    held_out: bool
    patient: str
    seed: int
    materials: int
    signature: Signature  # the checksum of its counts, and moments of its truth and model

    @property
    def exam(self) -> Exam:
        origin = Origin(self.truth, self.patient, "test", self.held_out)
        return exam_of(origin, self.scanner, self.seed)


@dataclass(frozen=True)
class Form:
    name: str
    version: int
    problems: Mapping[str, Problem]  # by `problem_id`

    @property
    def title(self) -> str:
        return f"benchmark {self.version} ({self.name})"

    @property
    def checksum(self) -> str:
        """Of the list of problems and their checksums."""
        return digest({name: vars(problem) for name, problem in self.problems.items()})

    def holds(self, entry: Record) -> bool:
        """Whether the run was on one of its problems, with the very data."""
        if (problem := self.problems.get(problem_id(entry.config))) is None:
            return False
        if entry.status == FAILED and not entry.signature:  # it can only count against the solver
            return True
        return same_problem(problem.signature, entry.signature)


def frozen_path() -> Path:
    return Path(str(resources.files("msctbench.experiments"))) / f"{STUDY}.checksums.json"


@functools.cache
def forms() -> dict[str, Form]:
    stored = json.loads(frozen_path().read_text(encoding="utf-8"))
    return {
        name: Form(name, stored["version"], {key: Problem(**own) for key, own in listed.items()})
        for name, listed in stored["forms"].items()
    }


def problem_id(config: Mapping[str, Any]) -> str:
    """Such as `torso/clinical_dual/64/3`: the phantom, the scanner, the size and the seed."""
    names = [config.get(group, {}).get("name") for group in ("phantom", "spectrum")]
    return "/".join(map(str, [*names, config.get("geometry", {}).get("size"), config.get("seed")]))


def exam_of(origin: Origin, scanner: str, seed: int) -> Exam:
    truth = f"{origin.truth}, held out" if origin.held_out else origin.truth
    return Exam(Track(scanner, truth), origin.patient, seed)


def ranked_jobs(form: str, solver: str = "empty", config_dir: str | None = None) -> dict[str, Job]:
    """One solver's jobs on the problems that the study ranks today, by `problem_id`."""
    study = load_study(STUDY, PRESETS[form])
    jobs = study_jobs(study, [f"solver={solver}"], config_dir=config_dir)
    return {problem_id(job.config): job for job in jobs if origin_of(job.config)}


def scope(records: Sequence[Record]) -> str:
    """A sentence that says whether runs on these problems, one each, are the benchmark."""
    for form in forms().values():
        if all(map(form.holds, records)):
            if len(records) == len(form.problems):
                return f"This is {form.title}."
            return (
                f"These are only {len(records)} of the {len(form.problems)} problems of "
                f"{form.title}, so the scores are not the benchmark's."
            )
    return "These problems are not the frozen benchmark's, and neither are the scores."
