"""Keeps the module paths of earlier releases importable, for programs and pickles."""

import sys
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Modules that kept their names: (former folder, later folder) -> modules.
_REGROUPED = {
    ("bench", "bench.jobs"): "app environment execute job reconstruction runner solver_check "
    "solver_source study sweep",
    ("bench", "bench.provenance"): "fingerprint",
    ("bench", "bench.scoring"): "history metrics",
    ("bench", "bench.storage"): "record store tracking",
    ("bench.jobs", "bench.config"): "compose job labels overrides plan solver_source study",
    ("bench.jobs", "bench.provenance"): "environment reads signature",
    ("bench.jobs", "bench.run"): "app execute given reference runner solver_check study_run sweep "
    "warm_up workers",
    ("bench.jobs", "reconstruction"): "finished_slices",
    ("files", "files.formats"): "arrays matlab pictures raw sparse stored tiff writers",
    ("files", "files.specs"): "geometry_spec scan_file scan_writer scanner_spec sinogram_spec",
    ("files", "files.tables"): "attenuation delimited energy_table numbers response spectra "
    "spreadsheet units",
    ("files.tables", "files.formats.sheets"): "delimited excel layout lines numbers",
    ("physics", "physics.calibration"): "scanner_family slab_fit slabs",
    ("physics", "physics.models"): "data_term ray_blocks spectral_kernels transmission",
    ("projection", "projection.backends"): "bands cone_kernels cone_paths cone_tracer "
    "packing_kernels parallel_kernels parallel_tracer slice_tracer symmetry",
    ("projection", "projection.geometry"): "cone radiograph",
    ("report", "report.figures"): "curves gallery maps preview style",
    ("report", "report.mlflow_ui"): "dashboard summary_run",
    ("report", "report.page"): "viewer",
    ("report", "report.studies"): "claims image_quality paper sweeps tuning",
    ("report", "report.tables"): "clinical costs export findings frames latex",
    ("solvers", "solvers.core"): "contract loop noise problem registry residual",
    ("solvers", "solvers.parts"): "basis bin_images channel_preconditioned conjugate_gradients "
    "descent momentum surrogates",
    ("solvers", "solvers.priors"): "denoisers metric_prox metric_prox_kernels penalties "
    "penalty_kernels total_variation",
    ("solvers.core", "solvers"): "rays",
    ("solvers.parts", "solvers.priors"): "constraints",
}
# Former path -> later path. A later path may itself have moved.
_RENAMED = {
    "bench.case": "bench.problems.sources",
    "bench.exchange.slips": "bench.exchange.conventions",
    "bench.run.sweep": "bench.run.runner",
    "bench.storage.sqlite_ledger": "bench.storage.ledger",
    "bench.jobs.complaints": "bench.config.hydra_errors",
    "bench.jobs.map_methods": "reconstruction.methods",
    "bench.jobs.reconstruction": "reconstruction.stack",
    "simulation.flaws": "simulation.nonidealities",
    "physics.model": "physics.models.spectral",
    "projection.fbp_kernels": "projection.fbp.circular_kernels",
    "projection.fbp_weights": "projection.fbp.weights",
    "projection.projector_kernels": "projection.backends.slice_kernels",
    "report.front": "report.figures.pareto",
    "report.page_data": "report.page.plot_data",
    "report.physics_figures": "report.figures.physics",
    "report.standings": "report.tables.ranking",
    "solvers.parts.dense_parts": "solvers.cp_tv.metal",
    "solvers.parts.ramp_descent": "solvers.cp_tv.fista",
    "solvers.parts.ray_estimates": "solvers.core.ray_estimates",
    "solvers.parts.ray_signs": "solvers.parts.ray_decomposition",
    "solvers.parts.weighted_rays": "solvers.cp_tv.data_term",
    "solvers.priors.edge_guide": "solvers.cp_tv.edges",
    "solvers.priors.metric_prox": "solvers.cp_tv.preconditioner",
    "solvers.priors.metric_prox_kernels": "solvers.cp_tv.weighted_tv_kernels",
    "solvers.priors.splittings": "solvers.cp_tv.weighted_tv",
}
MOVED = {
    **{f"msctbench.{former}": f"msctbench.{later}" for former, later in _RENAMED.items()},
    **{
        f"msctbench.{former}.{name}": f"msctbench.{later}.{name}"
        for (former, later), names in _REGROUPED.items()
        for name in names.split()
    },
}
_FORMER_FOLDERS = {name.rpartition(".")[0] for name in MOVED}


def moved_names(module: str, homes: Mapping[str, Iterable[str]]) -> Callable[[str], Any]:
    """A `__getattr__` for a module, which finds its former functions and classes in their homes."""

    def find(name: str) -> Any:
        for home, names in homes.items():
            if name in names:
                return getattr(import_module(home), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class FormerPaths:
    """The last entry of `sys.meta_path`. A former path gives the very module of the present one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return ModuleSpec(name, None, is_package=True) if name in _FORMER_FOLDERS else None

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
