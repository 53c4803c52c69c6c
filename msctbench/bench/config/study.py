"""Studies: YAML files that list a sweep's overrides, and the figures drawn from it."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from msctbench import checks
from msctbench.bench.config.overrides import as_text, key_of, literal
from msctbench.errors import InputError, unknown
from msctbench.files.spec import as_list, mapping, read_yaml
from msctbench.paths import user_path

_KEYS = ("solvers", "description", "overrides", "sweep", "cases", "budget", "figures", "tasks")
_CASE_KEYS = ("name", "sweep", "solvers", "options")  # any other key of a case is an override
_DATA = "${data}"
_TRIALS = 20


@dataclass(frozen=True)
class Entry:
    """An item of `solvers`: a config's name, the options that it fixes and those to search."""

    solver: str
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    search: Any = None

    @property
    def name(self) -> str:
        return str(self.options.get("name", self.solver))


@dataclass(frozen=True)
class Study:
    """Each of `solvers` runs on each of `cases`, at each point of the grid `sweep`."""

    name: str
    path: Path
    description: str
    overrides: Mapping[str, Any]
    sweep: Mapping[str, Any]
    cases: Sequence[Mapping[str, Any]]
    solvers: Sequence[Any]
    budget: int
    figures: Sequence[str]
    cases_without_data: int = 0  # left out, as they need a folder of data
    tasks: Sequence[str] = ()  # the scanners, by `spectrum`, that are tuned apart

    def entries(self, case: Mapping[str, Any] | None = None) -> list[Entry]:
        """The solvers of one case, or of the study."""
        listed = (case or {}).get("solvers", self.solvers)
        return [self._entry(item) for item in as_list(listed)]

    def jobs(self, given: Sequence[str], extra_solvers: Sequence[str]) -> Iterator[list[str]]:
        """The overrides of every job. Those `given` on the command line replace the study's own."""
        chosen = [word.partition("=")[2] for word in given if key_of(word) == "solver"]
        extra = [Entry(name) for name in extra_solvers]
        for case, settings in self.points(given):
            own = [Entry(chosen[-1])] if chosen else self.entries(case)
            for entry in [*own, *extra]:
                yield self.job(case, settings, entry, given)

    def points(self, given: Sequence[str]) -> Iterator[tuple[Mapping[str, Any], dict[str, Any]]]:
        """Each problem: its case, and all its settings."""
        for case in self._cases_for(given):
            grid = {**self.sweep, **case.get("sweep", {})}
            fixed = {key: value for key, value in case.items() if key not in _CASE_KEYS}
            common = {"tracking.experiment": as_text(self.name), **self.overrides, **fixed}
            for values in itertools.product(*map(as_list, grid.values())):
                yield case, common | dict(zip(grid, values, strict=True))

    def job(
        self,
        case: Mapping[str, Any],
        settings: Mapping[str, Any],
        entry: Entry,
        given: Sequence[str],
    ) -> list[str]:
        """The overrides of one solver at one of `points`."""
        options = {**entry.options, **case.get("options", {}).get(entry.name, {})}
        if "name" in options:
            options["name"] = as_text(str(options["name"]))
        solver = {"solver": entry.solver} | {f"++solver.{k}": v for k, v in options.items()}
        own = {key_of(key): f"{key}={literal(v)}" for key, v in {**settings, **solver}.items()}
        others = [word for word in given if key_of(word) != "solver"]
        taken = {key_of(word) for word in others}
        return [*(word for key, word in own.items() if key not in taken), *others]

    def only(self, names: Sequence[str]) -> "Study":
        """With just the cases of these names."""
        known = dict.fromkeys(str(case["name"]) for case in self.cases if "name" in case)
        if not known:
            raise InputError(f"The cases of {self.path} have no names. Leave out --case.")
        for name in names:
            checks.choice("case", name, known)
        chosen = [case for case in self.cases if str(case.get("name")) in names]
        return dataclasses.replace(self, cases=chosen)

    def _cases_for(self, given: Sequence[str]) -> Sequence[Mapping[str, Any]]:
        """A phantom that belongs to some named cases is not put into the others' scanners.

        Any other is kept from the named cases that set keys of their own phantoms.
        """

        def lists_the_phantom(case: Mapping[str, Any]) -> bool:
            phantoms = as_list(case.get("sweep", {}).get("phantom", case.get("phantom", [])))
            return "name" in case and any(f"phantom={name}" in given for name in phantoms)

        def takes_any_phantom(case: Mapping[str, Any]) -> bool:
            return not ("name" in case and any(key.startswith("phantom.") for key in case))

        if not any(key_of(word) == "phantom" for word in given):
            return self.cases
        listing = [case for case in self.cases if lists_the_phantom(case)]
        return listing or list(filter(takes_any_phantom, self.cases)) or self.cases

    def _entry(self, item: Any) -> Entry:
        options = dict(item) if isinstance(item, Mapping) else {"solver": item}
        if not isinstance(options.get("solver"), str):
            raise InputError(f"In {self.path}, {item!r} needs `solver:` with a solver's name.")
        solver = options.pop("solver")
        search = options.pop("search", None)
        return Entry(solver, options, search)


def shipped() -> dict[str, Path]:
    folder = Path(str(resources.files("msctbench.experiments")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_study(name: str, preset: str | None = None, data: Path | None = None) -> Study:
    """A shipped study by name, or a user's by the path of its file.

    `data` is the folder that `${data}` stands for. Without it, cases that use it are left out.
    """
    path = user_path(name) if name.endswith((".yaml", ".yml")) else shipped().get(name)
    if path is None:
        raise unknown("study", name, [*shipped(), "or the path of a .yaml file"])
    spec = dict(mapping(str(path), read_yaml(path), (*_KEYS, "presets"), needs=["solvers"]))
    if preset is not None:
        spec = _with_preset(spec, preset, path)
    if data is not None:
        if not user_path(data).is_dir():
            raise InputError(f"--data {data} is not a folder.")
        spec = _filled(spec, as_text(user_path(data).as_posix()))
    cases = as_list(spec.get("cases", {}))
    _check_mappings(path, spec.get("overrides", {}), spec.get("sweep", {}), *cases)
    usable = [case for case in cases if _DATA not in repr(case)]
    if not usable or _DATA in repr([spec.get("overrides"), spec.get("sweep")]):
        raise InputError(f"{path} has no case that can run. If it uses {_DATA}, pass --data DIR.")
    study = Study(
        name=path.stem,
        path=path.absolute(),
        description=str(spec.get("description", "")),
        overrides=spec.get("overrides", {}),
        sweep=spec.get("sweep", {}),
        cases=usable,
        solvers=as_list(spec["solvers"]),
        budget=checks.whole("budget", spec.get("budget", _TRIALS)),
        figures=as_list(spec.get("figures", [])),
        cases_without_data=len(cases) - len(usable),
        tasks=as_list(spec.get("tasks", [])),
    )
    for case in usable:
        _check_mappings(path, case.get("sweep", {}), case.get("options", {}))
        for solver, options in case.get("options", {}).items():
            names = [entry.name for entry in study.entries(case)]
            checks.choice(f"solver in the options of {path.name}", solver, names)
            _check_mappings(path, options)
    return study


def _with_preset(spec: dict[str, Any], preset: str, path: Path) -> dict[str, Any]:
    presets = spec.get("presets", {})
    _check_mappings(path, presets)
    if not presets:
        raise InputError(f"{path} has no presets. Make it smaller with, say, geometry.size=64.")
    checks.choice("preset", preset, presets)
    changes = mapping(f"the preset {preset}", presets[preset], _KEYS)
    _check_mappings(path, spec.get("overrides", {}), changes.get("overrides", {}))
    overrides = {**spec.get("overrides", {}), **changes.get("overrides", {})}
    return {**spec, **changes, "overrides": overrides}


def _filled(part: Any, folder: str) -> Any:
    if isinstance(part, Mapping):
        return {key: _filled(value, folder) for key, value in part.items()}
    if isinstance(part, list):
        return [_filled(item, folder) for item in part]
    return part.replace(_DATA, folder) if isinstance(part, str) else part


def _check_mappings(path: Path, *parts: Any) -> None:
    for part in parts:
        if not (isinstance(part, Mapping) and all(isinstance(key, str) for key in part)):
            raise InputError(
                f"In {path}, overrides, sweep, options, presets and each of cases must map keys "
                f"to values, unlike {part!r}."
            )
