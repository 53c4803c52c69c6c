"""Whether the bins still tell the materials apart behind the object."""

import numpy as np

from msctbench.solvers.core.dispersion import thinned
from msctbench.solvers.core.problem import Problem

_VIEWS = 12
_ROWS = 8
_MARGIN = 1.05  # the estimates go wrong a little before the singular thickness
_LEAST_RAYS = 0.02  # of those through the object


def singularity(problem: Problem) -> tuple[str, ...]:
    """A sentence, if the model's Jacobian is singular within the object.

    Beam hardening can bring two spectra to see two materials in one ratio. The determinant then
    changes its sign, and two mixes give the same counts. With more bins than materials, several
    such coincidences would have to meet.
    """
    scan = problem.scan
    if scan.model.bins != len(scan.materials) or len(scan.materials) < 2:
        return ()
    noise = problem.noise
    views = thinned(np.arange(scan.counts.shape[1]), _VIEWS)
    integrals = noise.bulk_integrals[:, views].clip(min=0)
    in_object = noise.in_object[views]
    if in_object.ndim == 3:
        rows = thinned(np.arange(in_object.shape[1]), _ROWS)
        integrals, in_object = integrals[:, :, rows], in_object[:, rows]
    with np.errstate(all="ignore"):
        jacobians = scan.model.select_views(views).jacobian(_MARGIN * integrals)
        determinants = np.linalg.det(-np.moveaxis(jacobians, (0, 1), (-2, -1)))
    flipped = in_object & (determinants * np.linalg.det(scan.mean_attenuation) < 0)
    if flipped.sum() <= _LEAST_RAYS * in_object.sum():
        return ()
    thickness_mm = _MARGIN * integrals[noise.bulk][flipped].min()
    return (
        f"These spectra cannot tell the materials ({', '.join(scan.materials)}) apart at this "
        f"thickness. Behind about {thickness_mm:.0f} mm of {scan.materials[noise.bulk]} the "
        "model's Jacobian is singular, so different mixes give the same counts, and the maps may "
        "be far off although they fit. Add a bin, or change a voltage, filter or threshold so "
        "that the spectra differ more there: `msctbench assess design` finds such settings.",
    )
