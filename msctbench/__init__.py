"""Material decomposition for spectral CT: models, projectors, solvers and their benchmark."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from msctbench.moved import FormerPaths

__version__ = "0.2.0"

sys.meta_path.append(FormerPaths())

if TYPE_CHECKING:
    from msctbench.adjoint import check_adjoint as check_adjoint
    from msctbench.api import score as score
    from msctbench.api import simulate as simulate
    from msctbench.bench.exchange.problems import load_exported as load_exported
    from msctbench.bench.run.solver_check import check_solver as check_solver
    from msctbench.comparison import Comparison as Comparison
    from msctbench.comparison import compare as compare
    from msctbench.errors import Declined as Declined
    from msctbench.errors import InputError as InputError
    from msctbench.files.specs.scan_file import load_scan as load_scan
    from msctbench.finding import Finding as Finding
    from msctbench.physics.models.floor import Floor as Floor
    from msctbench.physics.models.forward import ForwardModel as ForwardModel
    from msctbench.physics.models.pileup import PileUp as PileUp
    from msctbench.physics.models.scatter import Scatter as Scatter
    from msctbench.physics.models.spectral import SpectralModel as SpectralModel
    from msctbench.physics.models.stage import Stage as Stage
    from msctbench.projection.fbp import fbp as fbp
    from msctbench.projection.geometry import FanBeam as FanBeam
    from msctbench.projection.geometry import ParallelBeam as ParallelBeam
    from msctbench.projection.geometry import SystemMatrix as SystemMatrix
    from msctbench.projection.geometry import VectorBeam as VectorBeam
    from msctbench.projection.geometry.cone import ConeBeam as ConeBeam
    from msctbench.projection.geometry.radiograph import Radiograph as Radiograph
    from msctbench.projection.projector import backproject as backproject
    from msctbench.projection.projector import project as project
    from msctbench.reconstruction.bounds.cramer_rao import ray_covariance as ray_covariance
    from msctbench.reconstruction.bounds.cramer_rao import region_covariance as region_covariance
    from msctbench.reconstruction.derived import derived_maps as derived_maps
    from msctbench.reconstruction.diagnosis import refine as refine
    from msctbench.reconstruction.intervals.measure import interval_maps as interval_maps
    from msctbench.reconstruction.intervals.measure import measure as measure
    from msctbench.reconstruction.solve import reconstruct as reconstruct
    from msctbench.report.figures.geometry import draw as draw
    from msctbench.report.stored_maps import load_maps as load_maps
    from msctbench.report.tables.frames import load_histories as load_histories
    from msctbench.report.tables.frames import load_runs as load_runs
    from msctbench.scan import ImageScan as ImageScan
    from msctbench.scan import Scan as Scan
    from msctbench.simulation.case import Case as Case
    from msctbench.simulation.case import Region as Region
    from msctbench.solvers.core.contract import Solver as Solver
    from msctbench.solvers.core.contract import State as State
    from msctbench.solvers.core.loop import Progress as Progress
    from msctbench.solvers.core.problem import Problem as Problem
    from msctbench.solvers.core.registry import SOLVERS as SOLVERS
    from msctbench.solvers.core.result import Result as Result
    from msctbench.solvers.parts.constrained import Constrained as Constrained
    from msctbench.solvers.parts.proximal import Proximal as Proximal
    from msctbench.solvers.parts.starts import Iterative as Iterative
    from msctbench.solvers.priors.non_local import NonLocal as NonLocal
    from msctbench.solvers.priors.prior import NoiseLevel as NoiseLevel
    from msctbench.solvers.priors.prior import Prior as Prior
    from msctbench.solvers.priors.total_variation import Huber as Huber
    from msctbench.solvers.priors.total_variation import (
        TotalNuclearVariation as TotalNuclearVariation,
    )
    from msctbench.solvers.priors.total_variation import TotalVariation as TotalVariation
    from msctbench.solvers.rays import decompose as decompose

# Names load on first use, so that `msctbench --help` pays for neither NumPy nor Numba.
_HOMES = {
    "Case": "simulation.case",
    "Comparison": "comparison",
    "ConeBeam": "projection.geometry",
    "Constrained": "solvers.parts.constrained",
    "Declined": "errors",
    "FanBeam": "projection.geometry",
    "Finding": "finding",
    "Floor": "physics.models.floor",
    "ForwardModel": "physics.models.forward",
    "Huber": "solvers.priors.total_variation",
    "ImageScan": "scan",
    "InputError": "errors",
    "Iterative": "solvers.parts.starts",
    "NoiseLevel": "solvers.priors.prior",
    "NonLocal": "solvers.priors.non_local",
    "ParallelBeam": "projection.geometry",
    "PileUp": "physics.models.pileup",
    "Prior": "solvers.priors.prior",
    "Problem": "solvers.core.problem",
    "Progress": "solvers.core.loop",
    "Proximal": "solvers.parts.proximal",
    "Radiograph": "projection.geometry.radiograph",
    "Region": "simulation.case",
    "Result": "solvers.core.result",
    "SOLVERS": "solvers.core.registry",
    "Scan": "scan",
    "Scatter": "physics.models.scatter",
    "Solver": "solvers.core.contract",
    "SpectralModel": "physics.model",
    "Stage": "physics.models.stage",
    "State": "solvers.core.contract",
    "SystemMatrix": "projection.geometry",
    "VectorBeam": "projection.geometry",
    "TotalNuclearVariation": "solvers.priors.total_variation",
    "TotalVariation": "solvers.priors.total_variation",
    "backproject": "projection.projector",
    "check_adjoint": "adjoint",
    "check_solver": "bench.run.solver_check",
    "compare": "comparison",
    "decompose": "solvers.rays",
    "derived_maps": "reconstruction.derived",
    "draw": "report.figures.geometry",
    "fbp": "projection.fbp",
    "load_exported": "bench.exchange.problems",
    "load_histories": "report.tables.frames",
    "load_maps": "report.stored_maps",
    "load_runs": "report.tables.frames",
    "load_scan": "files.specs.scan_file",
    "interval_maps": "reconstruction.intervals.measure",
    "measure": "reconstruction.intervals.measure",
    "project": "projection.projector",
    "ray_covariance": "reconstruction.bounds.cramer_rao",
    "reconstruct": "reconstruction.solve",
    "refine": "reconstruction.diagnosis",
    "region_covariance": "reconstruction.bounds.cramer_rao",
    "score": "api",
    "simulate": "api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'msctbench' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"msctbench.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
