"""Which runs may be compared with each other, and what was set aside to make that so."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass

from msctbench.bench.provenance import versions
from msctbench.bench.provenance.fingerprint import digest
from msctbench.errors import unknown
from msctbench.report.runs import Run, grouped, labelled

_FIRST_TUNING_SEED = 1000


@dataclass(frozen=True)
class Selection:
    runs: list[Run]
    highlight: list[str]  # solvers' labels
    notes: list[str]


def select(
    runs: Sequence[Run], solvers: Sequence[str] = (), highlight: Sequence[str] = ()
) -> Selection:
    """The runs of `solvers` and `highlight`, or of all solvers, without tuning trials.

    Runs of older code get labels of their own, so that nothing pools them with newer ones.
    With no `highlight`, the user's own solvers are highlighted.
    """
    notes = []
    kept = _without_trials(runs)
    if len(kept) < len(runs):
        notes.append(
            f"{len(runs) - len(kept)} tuning runs are left out: those of a `tune` experiment, and "
            f"of solvers that ran only on seeds from {_FIRST_TUNING_SEED}."
        )
        kept = labelled(kept)
    marked = _mark_older_code(kept)
    if older := sum(new.solver != old.solver for new, old in zip(marked, kept, strict=True)):
        notes.append(
            f"{older} runs come from older code. They have rows of their own, and are not pooled "
            "with newer runs. Repeat their commands to bring them up to date."
        )
    emphasised = matching(marked, highlight)
    if solvers:
        wanted = {*matching(marked, solvers), *emphasised}
        marked = [run for run in marked if run.solver in wanted]
    return Selection(marked, emphasised or _users_own(marked), notes)


def matching(runs: Sequence[Run], names: Sequence[str]) -> list[str]:
    """The labels that `names` mean. A solver's name means all its variants."""
    labels = []
    for name in names:
        found = [run.solver for run in runs if name in (run.solver, run.record.name)]
        if not found:
            raise unknown("solver", name, grouped(runs, "solver"))
        labels += found
    return list(dict.fromkeys(labels))


def _users_own(runs: Sequence[Run]) -> list[str]:
    """The solvers that are not the package's, if they are a minority that could get lost."""
    targets = {
        r.solver: r.record.config["solver"].get("_target_", "") for r in runs if r.record.config
    }
    own = [
        solver for solver, target in targets.items() if not target.startswith("msctbench.solvers.")
    ]
    return own if 2 * len(own) <= len(targets) else []


def _without_trials(runs: Sequence[Run]) -> list[Run]:
    """All the runs if there is nothing but trials, as in the report of a search."""
    others = [run for run in runs if not re.match(r"tune(?![a-zA-Z])", run.record.experiment)]
    known = [run for run in others if run.record.config]
    reported = {run.solver for run in known if run.seed < _FIRST_TUNING_SEED}
    if reported:
        return [run for run in others if run.solver in reported or not run.record.config]
    return others if known else list(runs)


def _mark_older_code(runs: Sequence[Run]) -> list[Run]:
    # Shipped results are checked against this code when they are loaded, and imported results
    # were not made by it.
    own = [r for r in runs if r.record.config and not (r.shipped or r.record.self_reported)]
    own = sorted((r for r in own if not r.record.reference), key=lambda run: run.record.started_ms)
    known = {id(run): versions.of_record(run.record) for run in own}
    highest = dict(sorted(pair for found in known.values() for pair in found.items()))
    latest_of_solver = {run.solver: _code(run) for run in own}
    latest_on_problem = {_job_kind(run): run.record.code_key for run in own}
    marks = {}
    for run in own:
        code = _code(run)
        if older := {part: n for part, n in known[id(run)].items() if n < highest[part]}:
            marks[id(run)] = digest(older, code)
        elif code[0] not in ("", _code(own[-1])[0]) or code[1] != latest_of_solver[run.solver][1]:
            marks[id(run)] = digest(code)
        elif run.record.code_key != latest_on_problem[_job_kind(run)]:
            marks[id(run)] = digest(run.record.code_key)
    return [
        dataclasses.replace(run, solver=f"{run.solver} [older code {marks[id(run)][:4]}]")
        if id(run) in marks
        else run
        for run in runs
    ]


def _code(run: Run) -> tuple[str, str]:
    """The package's code, if the run is too old to have versions, and the solver's own."""
    environment = run.record.environment
    package = environment.get("code") or environment.get("commit", "")
    return "" if versions.of_record(run.record) else package, environment.get("solver_code", "")


def _job_kind(run: Run) -> tuple[object, ...]:
    """Runs that share this have `code_key`s that can be compared."""
    patient = run.origin and run.seed  # each of the benchmark's patients is another input file
    return run.solver, run.problem, patient, bool(run.record.versions)
