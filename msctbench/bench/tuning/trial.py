"""A trial: one set of options with its score on each case, and its run in the store."""

import dataclasses
import functools
import json
import math
import statistics
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msctbench.bench.config.job import Job
from msctbench.bench.provenance import reads
from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.run.attempt import tracker_of
from msctbench.bench.storage import ledger, record
from msctbench.bench.storage.ledger import Ending, now_ms
from msctbench.bench.storage.tracking import TAG, params_of
from msctbench.bench.tuning.scoring import Score
from msctbench.errors import InputError

COMPLETE, PRUNED = "complete", "pruned"
FORMAT_VERSION = 1
_FILE = "trial.json"
_LEAST_ERROR = 1e-12  # keeps the logarithm of a perfect result finite


@dataclass
class Trial:
    number: int  # from 1
    options: dict[str, Any]
    cases: Sequence[Job]  # with the solver as it is configured
    rules: Sequence[str]  # the stopping rules to choose from; a tie goes to the first
    scores: dict[int, Score] = field(default_factory=dict)  # by the case's place
    status: str = COMPLETE  # or pruned, diverged or failed
    reason: str = ""
    started_ms: int = field(default_factory=now_ms)

    @functools.cached_property
    def jobs(self) -> list[Job]:
        return [_with_options(job, self.options) for job in self.cases]

    @property
    def scored(self) -> list[int]:
        return [place for place, score in self.scores.items() if score.errors]

    @property
    def stopping(self) -> str:
        return min(self.rules, key=lambda rule: self.log_error(rule, self.scored))

    @property
    def error(self) -> float:
        """The geometric mean over the cases, or NaN unless the trial is complete."""
        complete = self.status == COMPLETE
        return math.exp(self.log_error(self.stopping, self.scored)) if complete else math.nan

    def log_error(self, rule: str, places: Iterable[int]) -> float:
        errors = [max(self.scores[place].errors[rule], _LEAST_ERROR) for place in places]
        return statistics.fmean(map(math.log, errors)) if errors else math.inf

    def behind(self, other: "Trial") -> float:
        """The logarithm of its error over the other's, on the cases that it has run."""
        own = self.log_error(self.stopping, self.scored)
        return own - other.log_error(other.stopping, self.scored)

    def stored_scores(self) -> dict[int, Score]:
        """What an earlier command found, with this code and these files. Failures are redone."""
        job = self.cases[0]
        if job.config.get("force") or not job.tracking["enabled"]:
            return {}
        tracker = tracker_of(job)
        for run in tracker.runs(job.experiment, "trial_key", self._key, ledger.FINISHED)[:1]:
            path = tracker.store.file(run.run_id, run.artifact_uri, _FILE)
            stored = json.loads(path.read_text(encoding="utf-8")) if path else {}
            if stored.get("format_version") == FORMAT_VERSION:
                scores = {int(place): Score(**entry) for place, entry in stored["scores"].items()}
                return {
                    place: score
                    for place, score in scores.items()
                    if score.status != record.FAILED and reads.unchanged(score.inputs, job.base)
                }
        return {}

    def store(self) -> None:
        """As one run. It has no `config_key`, so no report takes it for a job."""
        job = self.jobs[0]
        if not job.tracking["enabled"]:
            return
        metrics = [("cases", float(len(self.scores)), 0)]
        metrics += [("error", self.error, 0)] * (self.status == COMPLETE)
        for place in self.scored:
            errors = self.scores[place].errors
            metrics += [(f"case_error/{rule}", errors[rule], place + 1) for rule in errors]
        tags = {
            f"{TAG}trial_key": self._key,
            f"{TAG}name": job.name,
            "status": self.status,
            "reason": self.reason[:1000],
        }
        params = params_of({"solver": {**job.config["solver"], "stopping": self.stopping}})
        scores = {place: vars(score) for place, score in self.scores.items()}
        with tempfile.TemporaryDirectory() as folder:
            text = json.dumps({"format_version": FORMAT_VERSION, "scores": scores})
            Path(folder, _FILE).write_text(text, encoding="utf-8")
            ending = Ending(ledger.FINISHED, tags, params, metrics, now_ms(), Path(folder))
            title = f"{job.name}, trial {self.number}"
            tracker_of(job).log(job.experiment, title, self.started_ms, ending)

    @functools.cached_property
    def _key(self) -> str:
        try:
            files = self.jobs[0].solver_key  # a searched option may name some
        except InputError:  # the trial will fail, and say why
            files = ""
        configs = [job.config_key for job in self.jobs]
        return digest(configs, [job.code_key for job in self.cases], files)


def _with_options(job: Job, options: Mapping[str, Any]) -> Job:
    # A trial scores both stopping rules. Without the config's rule and the other tasks' values, it
    # is still the same after its winner is written.
    own = {key: value for key, value in job.config["solver"].items() if key != "by_task"}
    solver = {**own, **options, "stopping": "discrepancy"}
    return dataclasses.replace(job, config={**job.config, "solver": solver})
