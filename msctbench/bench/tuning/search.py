"""One solver's search, and running several of them on a pool of workers.

A search is a fixed function of its scores: the sampler is seeded, and trials follow one another.
So it resumes by running again on stored scores, and the number of workers changes nothing.
"""

import contextlib
import functools
import heapq
import json
import math
import warnings
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from msctbench.bench.config.job import Job
from msctbench.bench.config.overrides import literal
from msctbench.bench.config.study import Entry
from msctbench.bench.run import runner
from msctbench.bench.run.workers import Death
from msctbench.bench.storage.record import FAILED, SKIPPED
from msctbench.bench.tuning import scoring
from msctbench.bench.tuning.scoring import Score
from msctbench.bench.tuning.space import Dimension
from msctbench.bench.tuning.trial import COMPLETE, PRUNED, Trial
from msctbench.solvers.core.loop import STOPPING_RULES
from msctbench.terminal import note

_CASES_AT_A_TIME = 2  # enough to keep two workers busy, and to judge a trial by
_HOPELESS = 1.2  # a trial with this many times the best one's error so far is given up
_RANDOM_SHARE = 0.3  # of the trials, before the sampler starts to learn from them
_PROPOSALS_A_TRIAL = 5  # a repeat counts as no trial, but a few choices may all have been tried
_WORST = 1e3  # the logarithmic error that the sampler is told of a trial that went bad

Steps = Generator[list[Job], list[Score], None]  # yields jobs to score, and is sent their scores


@dataclass
class Search:
    entry: Entry
    cases: Sequence[Job]
    space: Sequence[Dimension]
    budget: int
    first: Mapping[str, Any]  # the searched options of the first trial
    general: Mapping[str, Any]  # those that its config has for other tasks, which it must beat
    rules: Sequence[str] = STOPPING_RULES
    task: str | None = None  # the scanner of all its cases, if that is tuned apart
    cases_left_out: bool = False  # whether the study has patients who are not on this machine
    trials: list[Trial] = field(default_factory=list)
    _declined: set[int] = field(default_factory=set)

    @property
    def name(self) -> str:
        return self.cases[0].name

    @property
    def title(self) -> str:
        return f"{self.name} for {self.task}" if self.task else self.name

    @property
    def winner(self) -> Trial | None:
        complete = [trial for trial in self.trials if trial.status == COMPLETE]
        return min(complete, key=lambda trial: trial.error, default=None)

    def at_edge(self, trial: Trial) -> list[str]:
        return [axis.name for axis in self.space if axis.at_edge(trial.options[axis.name])]

    def steps(self) -> Steps:
        values = {json.dumps(self.first): (yield from self._try(dict(self.first)))}
        if not self.space:
            return
        study = _new_study(self.budget)
        if all(axis.holds(self.first[axis.name]) for axis in self.space):
            study.enqueue_trial({a.name: a.encoded(self.first[a.name]) for a in self.space})
            asked = study.ask()
            self._suggest(asked)
            study.tell(asked, values[json.dumps(self.first)])
        # Settings from another paper's problem may be far off, and a budget is too small to find
        # a sound place at random. So the middle of the ranges is tried next.
        study.enqueue_trial({axis.name: axis.encoded(axis.middle) for axis in self.space})
        for _ in range(_PROPOSALS_A_TRIAL * self.budget):
            if len(self.trials) + (json.dumps(self.general) not in values) >= self.budget:
                break
            asked = study.ask()
            options = self._suggest(asked)
            if (key := json.dumps(options)) not in values:
                values[key] = yield from self._try(options)
            study.tell(asked, values[key])
        # Last, so that the sampler does not build on an earlier search.
        if json.dumps(self.general) not in values and len(self.trials) < self.budget:
            yield from self._try(dict(self.general))

    def _suggest(self, asked: Any) -> dict[str, Any]:
        return {axis.name: axis.suggest(asked) for axis in self.space}

    def _try(self, options: dict[str, Any]) -> Generator[list[Job], list[Score], float]:
        """Run a trial. Returns what the sampler is to minimise."""
        best = self.winner
        trial = Trial(len(self.trials) + 1, options, self.cases, self.rules)
        stored = trial.stored_scores()
        places = [place for place in range(len(self.cases)) if place not in self._declined]
        computed = False
        for first in range(0, len(places), _CASES_AT_A_TIME):
            batch = places[first : first + _CASES_AT_A_TIME]
            if new := [place for place in batch if place not in stored]:
                stored |= zip(new, (yield [trial.jobs[place] for place in new]), strict=True)
                computed = True
            trial.scores |= {place: stored[place] for place in batch}
            self._judge(trial, best, finished=batch[-1] == places[-1])
            # The first trial sees every case, to find those that the solver does not take.
            if trial.status != COMPLETE and self.trials:
                break
        if not trial.scored and trial.status == COMPLETE:
            trial.status = SKIPPED
            trial.reason = "the solver declines every case"
        self.trials.append(trial)
        if computed:
            trial.store()
            end = f"{trial.status}, {trial.reason}" if trial.reason else f"error {trial.error:.4g}"
            note(f"{self.title}, trial {trial.number}/{self.budget}: {as_words(trial)}: {end}")
        if trial.status == PRUNED and best:
            return math.log(best.error) + trial.behind(best)
        return math.log(trial.error) if trial.status == COMPLETE else _WORST

    def _judge(self, trial: Trial, best: Trial | None, finished: bool) -> None:
        for place, score in trial.scores.items():
            if score.status == SKIPPED and not self.trials:
                self._declined.add(place)
            elif not score.errors:
                trial.status = score.status
                trial.reason = f"on case {place + 1}: {score.reason}"
                return
        if best and not finished and trial.behind(best) > math.log(_HOPELESS):
            trial.status = PRUNED
            ratio = math.exp(trial.behind(best))
            trial.reason = f"{ratio:.2f} times the best error on {len(trial.scores)} cases"


def as_words(trial: Trial) -> str:
    """Its options, and the stopping rule of a complete one, as on a command line."""
    rule = {"stopping": trial.stopping} if trial.status == COMPLETE else {}
    return " ".join(f"{key}={literal(value)}" for key, value in (trial.options | rule).items())


def run_searches(searches: Sequence[Search]) -> None:
    """Fill in their trials. Earlier searches go first, and later ones use the idle workers."""
    jobs = [job for search in searches for job in search.cases]
    if jobs[0].launcher != "basic":
        note(f"warning: trials run on `workers={jobs[0].workers}`, not on a launcher.")
    runner.prepare(jobs)
    steps = [search.steps() for search in searches]
    waiting: list[tuple[int, int, Job]] = []  # a heap: the search, the place in its batch, the job
    batches: dict[int, list[Any]] = {}

    def advance(index: int) -> None:
        with contextlib.suppress(StopIteration):
            batch = steps[index].send(batches.get(index))  # type: ignore[arg-type]
            batches[index] = [None] * len(batch)
            for place, job in enumerate(batch):
                heapq.heappush(waiting, (index, place, job))

    for index in range(len(steps)):
        advance(index)
    if not waiting:
        return
    scoring.forget_cases()
    with contextlib.closing(runner.pool_for(jobs, _CASES_AT_A_TIME * len(searches))) as pool:
        if pool.forked:
            scoring.simulate(jobs)
        while waiting or pool.busy():
            for worker in pool.idle()[: len(waiting)]:
                index, place, job = heapq.heappop(waiting)
                task = functools.partial(scoring.score, job)
                worker.give((index, place), task, job.timeout_seconds)
            (index, place), answer = pool.next_answer()
            died = isinstance(answer, Death)
            batches[index][place] = Score(FAILED, answer.reason) if died else answer
            if None not in batches[index]:
                advance(index)
    scoring.forget_cases()


def _new_study(budget: int) -> Any:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    random_trials = max(2, int(_RANDOM_SHARE * budget))
    # Older versions call `multivariate` and `enqueue_trial` experimental.
    warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)
    sampler = optuna.samplers.TPESampler(n_startup_trials=random_trials, multivariate=True, seed=0)
    return optuna.create_study(sampler=sampler)
