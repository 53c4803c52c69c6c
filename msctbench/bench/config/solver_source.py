"""From the `solver` part of a config to a solver."""

import importlib
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from msctbench import checks
from msctbench.bench.provenance import reads
from msctbench.errors import InputError
from msctbench.solvers.core.configs import options_of
from msctbench.solvers.core.contract import Solver
from msctbench.solvers.core.loop import STOPPING_RULES
from msctbench.solvers.core.registry import make_solver


def build_solver(config: Any, folders: Sequence[Path]) -> Solver:
    """`_target_` is `module.Class`. The module may be installed, or lie in one of `folders`."""
    if not isinstance(config, Mapping) or not isinstance(config.get("_target_"), str):
        raise InputError("A solver's YAML file needs `_target_: module.Class`.")
    checks.choice("solver.stopping", config.get("stopping", "discrepancy"), STOPPING_RULES)
    module, _, name = config["_target_"].rpartition(".")
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
    # Python would miss an edit made within a second of writing a .pyc file.
    writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        if module not in sys.modules:
            importlib.invalidate_caches()
        with reads.watching(config["_target_"]):
            kind = getattr(importlib.import_module(module), name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load the solver {config['_target_']} ({type(error).__name__}: {error}). Put "
            "its .py file in the --config-dir folder, and check that Python can import it."
        ) from None
    finally:
        sys.dont_write_bytecode = writes
    if not isinstance(kind, type):
        raise InputError(f"{config['_target_']} is not a class. Name a subclass of mb.Solver.")
    options = options_of(dict(config))
    try:
        with reads.watching(config["_target_"]):
            return make_solver(kind, options)
    except TypeError as error:
        raise InputError(f"Cannot make {name} with the options {options}: {error}.") from None


def solver_name(config: Mapping[str, Any]) -> str:
    return str(config.get("name") or config["_target_"].rpartition(".")[2])
