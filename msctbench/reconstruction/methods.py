"""The two ways from a scan to its maps: a solver, or the decomposition of each ray."""

import warnings
from collections.abc import Mapping
from typing import Any

from msctbench.errors import Declined
from msctbench.reconstruction.solve import reconstruct
from msctbench.scan import ImageScan, Scan
from msctbench.solvers import rays
from msctbench.solvers.core import loop, registry
from msctbench.solvers.core.contract import Solver
from msctbench.terminal import note, progress_bar


class Solving:
    """A solver, through the function that Python users call."""

    def __init__(
        self, solver: Solver, name: str, config: Mapping[str, Any], first: Scan | ImageScan
    ) -> None:
        self._solver = solver
        if reason := registry.refusal(self._solver, first):
            hint = "" if rays.declines(first) else " --rays decomposes each ray on its own."
            raise Declined(reason + hint)
        self._solver.check(first)
        self.name = name
        self.config = config
        rule = registry.stopping_rule(self._solver, self.config)
        is_option = "stopping" in registry.option_names(type(self._solver))
        self._options: dict[str, Any] = {} if is_option else {"stopping": rule}

    def run(self, scan: Scan | ImageScan, title: str) -> loop.Result:
        with progress_bar(title, self._solver.iterations) as advance, warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\w+ diverged: ")  # that becomes an error
            return reconstruct(
                scan, self._solver, callback=lambda seen: advance(seen.iteration), **self._options
            )


class Rays:
    name = "the decomposition of each ray"

    def __init__(self, first: Scan | ImageScan, nonnegative: bool) -> None:
        if reason := rays.declines(first):
            raise Declined(reason)
        self._nonnegative = nonnegative
        self.config = {"name": "rays", "nonnegative": nonnegative}

    def run(self, scan: Any, title: str) -> loop.Result:
        note(f"Running {title}")
        return rays.decompose(scan, self._nonnegative)
