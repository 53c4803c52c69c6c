"""The searches that a study and a command line ask for."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from msctbench.bench.config.compose import Composer
from msctbench.bench.config.job import Job
from msctbench.bench.config.overrides import key_of
from msctbench.bench.config.plan import with_data
from msctbench.bench.config.study import Entry, Study
from msctbench.bench.tuning.search import Search
from msctbench.bench.tuning.space import Dimension, around_defaults, read_space
from msctbench.errors import InputError
from msctbench.solvers.core.configs import as_written, config_names, for_task, read_config
from msctbench.solvers.core.loop import STOPPING_RULES
from msctbench.solvers.core.registry import method_name


def plan_searches(
    composer: Composer, study: Study, arguments: Sequence[str], extra_solvers: Sequence[str] = ()
) -> list[Search]:
    """One for each solver and task. `solver=a,b` among the `arguments` picks some solvers."""
    listed: list[Entry] = []
    for case in study.cases:
        listed += [entry for entry in study.entries(case) if entry not in listed]
    grid = list(composer.expand(arguments))
    chosen = [w.partition("=")[2] for given in grid for w in given if key_of(w) == "solver"]
    entries = [] if chosen else list(listed)
    for name in dict.fromkeys([*chosen, *extra_solvers]):
        known = [entry for entry in listed if entry.name == name] or [Entry(name)]
        entries += [entry for entry in known if entry not in entries]
    planned = [
        [
            composer.job(study.job(case, settings, entry, given))
            for given in grid
            for case, settings in study.points(given)
            if entry not in listed or entry in study.entries(case)
        ]
        for entry in entries
    ]
    every_job = [job for jobs in planned for job in jobs]
    available = {job.case_key for job in with_data(every_job)}
    left_out = any(job.case_key not in available for job in every_job)
    searches = []
    for entry, jobs in zip(entries, planned, strict=True):
        tasks: dict[str | None, dict[str, Job]] = {}
        for job in (job for job in jobs if job.case_key in available):
            scanner = job.config["spectrum"].get("name")
            tasks.setdefault(scanner if scanner in study.tasks else None, {})[job.config_key] = job
        for task, cases in tasks.items():
            search = _search(entry, [*cases.values()], study.budget, arguments, entry not in listed)
            searches.append(dataclasses.replace(search, task=task, cases_left_out=left_out))
    if not searches:
        raise InputError(f"There is no case to tune on. Check the cases of {study.path}.")
    return searches


def _search(
    entry: Entry, cases: Sequence[Job], budget: int, arguments: Sequence[str], unlisted: bool
) -> Search:
    solver = cases[0].solver()
    ranges = entry.search if entry.search is not None else cases[0].search
    if ranges is not None:
        space = read_space(ranges, solver)
    else:
        space = around_defaults(solver) if unlisted else []
    given = [key_of(word) for word in arguments]
    space = [axis for axis in space if f"solver.{axis.name}" not in given]
    if unlisted and not space:
        raise InputError(
            f"{entry.solver} has no option to search. List some in its YAML file, as in "
            "`search: {step: {log: [0.1, 10]}}`."
        )
    fixed = "stopping" in entry.options or "solver.stopping" in given
    rules = [cases[0].config["solver"]["stopping"]] if fixed else STOPPING_RULES
    config = for_task(as_written(cases[0].config["solver"]), None)
    general = {axis.name: config.get(axis.name, getattr(solver, axis.name)) for axis in space}
    return Search(
        entry, cases, space, budget, _first_options(entry, cases[0], space), general, rules
    )


def _first_options(entry: Entry, job: Job, space: Sequence[Dimension]) -> dict[str, Any]:
    """As the solver is configured. A shipped variant starts from its method's published settings.

    Otherwise each search would build on the last one's winner, and so on a larger budget.
    """
    solver = job.solver()
    config = job.config["solver"]
    if entry.solver in config_names() and (method := method_name(type(solver))):
        config = {**config, **read_config(method), **entry.options}
    return {axis.name: config.get(axis.name, getattr(solver, axis.name)) for axis in space}
