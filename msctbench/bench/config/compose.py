"""From overrides to jobs, by Hydra's rules and with its parts.

`hydra.compose` reads every file anew and builds Hydra's own large config each time, which takes
longer than a small job. A test holds the two to the same result.
"""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.defaults_list import create_defaults_list
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import setup_globals
from hydra.types import RunMode
from omegaconf import MISSING, DictConfig, OmegaConf, open_dict

from msctbench.bench.config import overrides as words
from msctbench.bench.config.hydra_errors import explained
from msctbench.errors import InputError
from msctbench.paths import user_path

if TYPE_CHECKING:
    from msctbench.bench.config.job import Job

CONFIG_PATH = "pkg://msctbench.conf"
CONFIG_NAME = "config"
HYDRA_VERSION = "1.3"


class Composer:
    """It reads each config file once, so make a new one for each command."""

    def __init__(
        self, loader: Any, config_name: str = CONFIG_NAME, for_hydra: Sequence[str] = ()
    ) -> None:
        self._loader = loader
        self._config_name = config_name
        self._for_hydra = list(for_hydra)
        _, self._files = loader._parse_overrides_and_create_caching_repo(config_name, for_hydra)
        self._files.group_exists = functools.cache(self._files.group_exists)
        self._files.config_exists = functools.cache(self._files.config_exists)
        self._parse = functools.cache(OverridesParser.create().parse_override)
        self._chosen = functools.cache(self._choose)
        self._file = functools.cache(self._read)
        self._problems: dict[str, DictConfig] = {}
        self._folders = [s.path for s in self._files.get_sources() if s.scheme() == "file"]

    @classmethod
    def of(cls, config_dir: str | Path | None = None, overrides: Sequence[str] = ()) -> "Composer":
        """For the shipped configs and those in `config_dir`. It leaves Hydra's state alone."""
        if version.getbase() is version._UNSPECIFIED_:
            version.setbase(HYDRA_VERSION)
        setup_globals()
        path = create_config_search_path(CONFIG_PATH)
        if config_dir is not None:
            own = f"file://{config_folder(config_dir)}"
            path.prepend("command-line", own, anchor=SearchPathQuery(provider="schema"))
        with explained():
            return cls(ConfigLoaderImpl(path), for_hydra=[*filter(words.is_for_hydra, overrides)])

    def expand(self, arguments: Sequence[str]) -> Iterator[list[str]]:
        """The overrides of each job of a sweep."""
        with explained():
            return words.expand([a for a in arguments if not words.is_for_hydra(a)], self._loader)

    def job(self, overrides: Sequence[str]) -> "Job":
        from msctbench.bench.config.job import Job

        own = [words.opened(word) for word in overrides if not words.is_for_hydra(word)]
        with explained():
            parsed = [self._parse(word) for word in own]
            ConfigLoaderImpl.validate_sweep_overrides_legal(parsed, RunMode.RUN, from_shell=True)
            choices = [entry.input_line for entry in parsed if self._is_choice(entry)]
            merged, launcher = self._chosen(tuple(choices))
            values = [entry for entry in parsed if not self._is_choice(entry)]
            config = self._without_solver(merged, [v for v in values if not _is_solvers(v)])
            with open_dict(config):
                config.solver = merged.get("solver")
            ConfigLoaderImpl._apply_overrides_to_config([*filter(_is_solvers, values)], config)
            return Job.from_config(config, own, self._folders, Path.cwd(), launcher)

    def _without_solver(self, merged: dict[str, Any], values: Sequence[Any]) -> DictConfig:
        """Most of a job's config, and slow to build. Jobs on one problem take turns with it."""
        rest = merged | {"solver": None}
        key = repr((rest, [entry.input_line for entry in values]))
        if key not in self._problems:
            config = OmegaConf.create(rest)
            OmegaConf.set_struct(config, True)
            ConfigLoaderImpl._apply_overrides_to_config(list(values), config)
            self._problems[key] = config
        return self._problems[key]

    def _is_choice(self, override: Any) -> bool:
        is_group = self._files.group_exists(override.key_or_group)
        return bool(is_group) and not isinstance(override.value(), dict)

    def _choose(self, choices: Sequence[str]) -> tuple[dict[str, Any], str]:
        """The merged files that these choices select, and the launcher's name."""
        parsed = [self._parse(word) for word in (*self._for_hydra, *choices)]
        defaults = create_defaults_list(self._files, self._config_name, parsed, True, False)
        merged: dict[str, Any] = {}
        for default in defaults.defaults:
            if not str(default.config_path).startswith("hydra/"):
                merged = _merged(merged, self._file(default.config_path, default.package))
        merged.pop("hydra", None)
        return merged, str(defaults.overrides.known_choices["hydra/launcher"])

    def _read(self, config_path: str, package: str | None) -> Any:
        content: Any = OmegaConf.to_container(self._files.load_config(config_path).config)
        if isinstance(content, dict):
            content.pop("defaults", None)
        for key in reversed(package.split(".") if package else []):
            content = {key: content}
        return content


def compose_job(overrides: Sequence[str], config_dir: str | Path | None = None) -> "Job":
    """The job that `msctbench run` would make of these overrides."""
    return Composer.of(config_dir, overrides).job(overrides)


def config_folder(config_dir: str | Path, flag: str = "--config-dir") -> Path:
    folder = user_path(config_dir).absolute()
    if not folder.is_dir():
        raise InputError(
            f"{flag} {config_dir} is not a folder. Give the one that holds solver/NAME.yaml."
        )
    return folder


def _is_solvers(override: Any) -> bool:
    return words.is_for_solver(override.input_line)


def _merged(under: Any, over: Any) -> Any:
    if isinstance(under, dict) and isinstance(over, dict):
        return under | {key: _merged(under.get(key, MISSING), item) for key, item in over.items()}
    return under if over == MISSING else over
