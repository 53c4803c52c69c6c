"""Short names that tell the jobs of one command apart."""

from collections.abc import Mapping, Sequence

from msctbench.bench.config.job import Job
from msctbench.bench.config.overrides import is_for_solver, key_of

_FIRST = ("phantom", "noise", "spectrum", "geometry", "simulation", "seed")
_ALWAYS = ("phantom", "seed")  # shown if they vary, even where other keys tell the jobs apart


def labels_of(jobs: Sequence[Job]) -> list[str]:
    """Each solver's name, with just enough of its job's overrides."""
    settings = [{key_of(word): word.lstrip("+") for word in job.overrides} for job in jobs]
    options = [
        {key: word.removeprefix("solver.") for key, word in own.items() if is_for_solver(key)}
        for own in settings
    ]
    problems = [{k: word for k, word in own.items() if not is_for_solver(k)} for own in settings]
    solvers = [job.name for job in jobs]
    for name in set(solvers):
        places = [place for place, job in enumerate(jobs) if job.name == name]
        for place, words in zip(places, _telling([options[p] for p in places]), strict=True):
            solvers[place] = f"{name} ({words})" if words else name
    return [
        f"{solver} on {words}" if words else solver + job.title.removeprefix(job.name)
        for job, solver, words in zip(jobs, solvers, _telling(problems), strict=True)
    ]


def _telling(settings: Sequence[Mapping[str, str]]) -> list[str]:
    """Of each entry, the words of those keys that split the entries further."""
    keys = dict.fromkeys([*_FIRST, *(key for own in settings for key in own)])
    shown = ["" for _ in settings]
    for key in keys:
        longer = [
            f"{words} {own.get(key, '')}".strip()
            for words, own in zip(shown, settings, strict=True)
        ]
        varies = len({own.get(key) for own in settings}) > 1
        if len(set(longer)) > len(set(shown)) or (key in _ALWAYS and varies):
            shown = longer
    return shown
