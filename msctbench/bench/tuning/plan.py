"""The searches that a study and a command line ask for."""

from collections.abc import Sequence

from msctbench.bench.config.compose import Composer
from msctbench.bench.config.job import Job
from msctbench.bench.config.overrides import key_of
from msctbench.bench.config.study import Entry, Study
from msctbench.bench.tuning.search import Search
from msctbench.bench.tuning.space import around_defaults, read_space
from msctbench.errors import InputError
from msctbench.solvers.core.loop import STOPPING_RULES


def plan_searches(
    composer: Composer, study: Study, arguments: Sequence[str], extra_solvers: Sequence[str] = ()
) -> list[Search]:
    """One for each solver. `solver=a,b` among the `arguments` picks some, with their ranges."""
    listed: list[Entry] = []
    for case in study.cases:
        listed += [entry for entry in study.entries(case) if entry not in listed]
    grid = list(composer.expand(arguments))
    chosen = [w.partition("=")[2] for given in grid for w in given if key_of(w) == "solver"]
    entries = [] if chosen else list(listed)
    for name in dict.fromkeys([*chosen, *extra_solvers]):
        known = [entry for entry in listed if entry.name == name] or [Entry(name)]
        entries += [entry for entry in known if entry not in entries]
    searches = []
    for entry in entries:
        jobs = [
            composer.job(study.job(case, settings, entry, given))
            for given in grid
            for case, settings in study.points(given)
            if entry not in listed or entry in study.entries(case)
        ]
        if cases := list({job.config_key: job for job in jobs}.values()):
            searches.append(_search(entry, cases, study.budget, arguments, entry not in listed))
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
    return Search(entry, cases, space, budget, rules)
