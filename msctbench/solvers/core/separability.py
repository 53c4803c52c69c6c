"""Whether the bins still tell the materials apart behind the object."""

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.solvers.core.dispersion import thinned
from msctbench.solvers.core.problem import Problem

_VIEWS = 12
_ROWS = 8
_MARGIN = 1.05  # the estimates go wrong a little before the singular thickness
_LEAST_RAYS = 0.02  # of those through the object
_MINERALS = ("apatite", "bone", "calcium")
_DENSE_BONE = 1.7  # a `relative_density` that takes about 0.4 g/ml of mineral
_LEAST_PIXELS = 9
_MOST_AGENT = 0.1  # of what mineral and agent attenuate; with its water, it hides 15 % of mineral
_LEAST_MINERAL = 0.2  # of the same; a dense part with less is taken for a vial of the agent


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


def agent_in_dense_bone(problem: Problem, images: Array) -> tuple[str, ...]:
    """A sentence, if the maps show much of an agent inside dense bone.

    Such bone has few vessels. And behind it no photons are left below iodine's K-edge, which alone
    parts the two, so the prior decides, and it prefers the smaller values of the agent.
    """
    names = problem.scan.materials
    minerals = [m for m, name in enumerate(names) if any(n in name.lower() for n in _MINERALS)]
    agents = [m for m in range(len(names)) if m not in (*minerals, problem.noise.bulk)]
    if not minerals or not agents:
        return ()
    attenuation = problem.noise.fisher[problem.noise.bulk]  # behind the object, up to a factor
    parts = attenuation[:, None] * images.reshape(len(names), -1)
    # The filter keeps out edges, and the single pixels that noise makes dense.
    dense = ndimage.minimum_filter(problem.noise.relative_density(images), 2) > _DENSE_BONE
    labels = ndimage.label(dense)[0].ravel()
    sizes = np.bincount(labels)[1:]
    sums = np.stack([np.bincount(labels, part)[1:] for part in parts])
    mineral = sums[minerals].sum(axis=0)
    for agent in agents:
        both = mineral + sums[agent]
        is_bone = (sizes >= _LEAST_PIXELS) & (mineral > _LEAST_MINERAL * both)
        if (is_bone & (sums[agent] > _MOST_AGENT * both)).any():
            name, bone = names[agent], names[minerals[0]]
            return (
                f"Dense bone may show as {name} in this basis, and the maps have much {name} in "
                f"it: there, {name} may be too high and {bone} too low. `mb.measure` says how far "
                "the data tell them apart, and `cp_tissue` parts them by conservation of volume.",
            )
    return ()
