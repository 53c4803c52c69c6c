"""Why a run's maps may be wrong, in sentences for its user. None of it needs the truth.

Flaws of the scan itself are found before any solver runs, by `reconstruction.diagnosis`.
"""

from typing import NamedTuple

from msctbench.checks import Array
from msctbench.scan import ImageScan, Scan
from msctbench.solvers.core.agent_or_bone import agent_as_mineral, agent_in_dense_bone
from msctbench.solvers.core.image_diagnosis import matrix_misfit
from msctbench.solvers.core.limits import agent_along_dense_edges, metal, starvation
from msctbench.solvers.core.misfit import MODEL_ALLOWANCE, Misfit
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.core.residual import Residual
from msctbench.solvers.core.separability import singularity
from msctbench.solvers.core.view_blocks import block_of, view_blocks

_IMAGE_ALLOWANCE = 0.5  # the noise of reconstructed images is not known
_KNOWN_FLAW = "The scan's flaw, which the first warning names, may be the cause."
_SOLVER_OR_DATA = (
    "This solver's own smoothing or approximations may be the cause. If cp_tv warns too, check the "
    "geometry (offset, rotation), the spectra and the materials."
)


class Findings(NamedTuple):
    fitted: bool
    sentences: tuple[str, ...]


def examine(
    scan: Scan | ImageScan,
    images: Array,
    residual: Residual,
    unrest: str,
    aims_at_fit: bool,
    is_flawed: bool,
) -> Findings:
    """Whether the images fit the data, and what to warn of.

    `unrest` says how the solver had not come to rest, and is empty if it had. Only if it
    `aims_at_fit` can the misfit's finer pattern be blamed on the data. If the scan `is_flawed`,
    dark rays and dense parts may be artefacts, and say nothing.
    """
    if isinstance(scan, ImageScan):
        if residual.relative <= _IMAGE_ALLOWANCE:
            return Findings(True, matrix_misfit(scan))
        cause = unrest or "Check the matrix, its unit and the materials."
        return Findings(False, (_large_residual(residual, cause),))
    # Of a large scan, one block of views stands for all.
    views = view_blocks(scan)[0]
    problem = Problem(block_of(scan, views))
    sentences = singularity(problem)
    if not is_flawed:
        sentences += (
            starvation(problem)
            or metal(problem, images)
            or agent_along_dense_edges(problem, images)
            or agent_in_dense_bone(problem, images)
            or agent_as_mineral(problem, images)
        )
    # Zero counts blur `relative`, so it only rules out what is far below the allowance.
    if residual.relative <= MODEL_ALLOWANCE / 2 or not (misfit := Misfit(problem, images)).is_large:
        return Findings(True, sentences)
    cause = _KNOWN_FLAW if is_flawed else unrest or _in_lines(misfit, views, aims_at_fit)
    if not cause and not aims_at_fit and misfit.is_rough_fit:
        return Findings(True, sentences)
    cause = cause or (misfit.finer_cause() if aims_at_fit else _SOLVER_OR_DATA)
    return Findings(False, (_large_residual(residual, cause), *sentences))


def _in_lines(misfit: Misfit, views: slice, aims_at_fit: bool) -> str:
    """Noisy maps miss the darkest rays by far, which looks like faulty cells or views."""
    if not (lines := misfit.bad_lines(views.step or 1)):
        return ""
    doubt = "If" if aims_at_fit else "This solver's own noise may be the cause. If cp_tv shows that"
    return f"Most of it lies in {lines}. {doubt} they are faulty, leave them out with `mask`."


def _large_residual(residual: Residual, cause: str) -> str:
    return (
        f"The final residual is large: {residual.relative:.1%} of the data, more than noise "
        f"explains. {cause}"
    )
