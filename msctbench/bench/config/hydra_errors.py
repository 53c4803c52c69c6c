"""Turns Hydra's errors about a command into messages that name the fix."""

import contextlib
import difflib
import shlex
from collections.abc import Iterator
from pathlib import Path

import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from msctbench.bench.config.overrides import plain
from msctbench.errors import InputError, unknown

_LAUNCHERS = "'msctbench[launchers]'"
_PLUGINS = {
    "hydra/launcher/joblib": _LAUNCHERS,
    "hydra/launcher/submitit_local": _LAUNCHERS,
    "hydra/launcher/submitit_slurm": _LAUNCHERS,
    "hydra/sweeper/optuna": "hydra-optuna-sweeper",
}
_LAUNCHER_ERRORS = ("TerminatedWorkerError", "UncompletedJobError", "FailedJobError")
_NEARBY = ("", "*/", "*/*/")  # where a forgotten --config-dir is looked for


@contextlib.contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if (clearer := explain(error)) is error:
            raise
        raise clearer from None


def explain(error: Exception) -> Exception:
    """Hydra's errors about a config as an `InputError`; any other error as it is."""
    cause = error.__cause__
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        return _missing_file(error.missing_cfg_file, list(error.options))
    if isinstance(cause, ConfigAttributeError | ConfigKeyError) and cause.parent_node is not None:
        return _missing_key(str(cause.full_key), [str(key) for key in cause.parent_node])
    if isinstance(error, HydraException | OmegaConfBaseException | yaml.YAMLError):
        detail = cause if isinstance(cause, OmegaConfBaseException) else ""
        text = f"{error}\n{detail}".partition("Config search path")[0].partition("    full_key")[0]
        if isinstance(error, OverrideParseException):
            text = f"Cannot read {plain(error.override)!r} (quote text with special signs): {text}"
        return InputError(text.strip())
    if type(error).__name__ in _LAUNCHER_ERRORS:
        return InputError(
            "A launcher's process died, perhaps for lack of memory or time. Finished jobs are "
            f"kept: repeat the command to do the rest. ({str(error).splitlines()[0]})"
        )
    return error


def _missing_file(path: str, options: list[str]) -> InputError:
    group, _, name = path.rpartition("/")
    if path in _PLUGINS:
        return InputError(f"{group}={name} is not installed. Run: pip install {_PLUGINS[path]}")
    with contextlib.suppress(OSError):
        for depth in _NEARBY:
            for folder in Path().glob(f"{depth}{group}/"):
                if (file := folder / f"{name}.yaml").is_file():
                    root = shlex.quote(str(folder.parents[group.count("/")]))
                    return InputError(
                        f"Unknown {group} {name!r}, but there is {file}. Add: --config-dir {root}"
                    )
    return InputError(
        f"{unknown(group, name, options)} For one of your own, pass the folder that holds "
        f"{path}.yaml as --config-dir."
    )


def _missing_key(full_key: str, known: list[str]) -> InputError:
    parent, dot, key = full_key.rpartition(".")
    known = [name for name in known if name != "hydra"]
    near = difflib.get_close_matches(key, known, n=1)
    hint = f" Did you mean '{parent}{dot}{near[0]}'?" if near else ""
    return InputError(
        f"Unknown key {full_key!r}.{hint} {parent or 'The config'} has: {', '.join(known)}. "
        f"To add a key, write +{full_key}=..."
    )
