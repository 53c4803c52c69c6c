"""Hydra loads sweepers from this namespace only. The work is in `msctbench.bench.run.app`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.plugins.sweeper import Sweeper
from omegaconf import OmegaConf

# For conf/config.yaml. Every process that Hydra runs a job in has imported this module.
OmegaConf.register_new_resolver(
    "msctbench.expanduser", lambda path: str(Path(str(path)).expanduser()), replace=True
)


class ResumingSweeper(Sweeper):
    """Hydra's grid sweep, or a study's: all jobs are checked first, and finished ones skipped."""

    def __init__(
        self,
        max_batch_size: int | None = None,
        params: dict[str, str] | None = None,
        study: str | None = None,
        extra_solvers: Sequence[str] = (),
    ) -> None:
        self.max_batch_size = max_batch_size
        self.params = params or {}
        self.study = study
        self.extra_solvers = list(extra_solvers)

    def setup(self, *, hydra_context: Any, task_function: Any, config: Any) -> None:
        self.hydra_context = hydra_context
        self.config: Any = config
        self._command = task_function

    def sweep(self, arguments: list[str]) -> Any:
        params = [f"{key}={value}" for key, value in self.params.items()]
        return self._command.sweep(self, [*params, *arguments])
