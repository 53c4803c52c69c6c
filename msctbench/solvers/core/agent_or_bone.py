"""Whether the maps confuse a contrast agent and bone, which look alike behind a patient."""

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.compiled.channels import solve_each
from msctbench.solvers.core.problem import Problem

_MINERALS = ("apatite", "bone", "calcium")
_DENSE_BONE = 1.7  # a `relative_density` that takes about 0.4 g/ml of mineral
_LEAST_PIXELS = 9
_MOST_AGENT = 0.1  # of what mineral and agent attenuate; with its water, it hides 15 % of mineral
_LEAST_MINERAL = 0.2  # of the same; a dense part with less is taken for a vial of the agent
_FAINT_MINERAL = 0.08  # of what the object usually attenuates; in tissue, 50 mg/ml
_LARGEST_PARTS = 8
_SURROUNDINGS_PIXELS = 9  # the width of the filter that adds a rim to a part
_SIGNIFICANT = 5.0  # standard errors
_MOST_OF_MINERAL = 0.6
# As mineral, over the bulk. A voltage that is 1 kV off gives twice this, and makes bone look amiss.
_MOST_EVERYWHERE = 0.004


def agent_in_dense_bone(problem: Problem, images: Array) -> tuple[str, ...]:
    """A sentence, if the maps show much of an agent inside dense bone.

    Such bone has few vessels. And behind it no photons are left below iodine's K-edge, which alone
    parts the two, so the prior decides, and it prefers the smaller values of the agent.
    """
    names = problem.scan.materials
    minerals, agents = _minerals_and_agents(problem)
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


def agent_as_mineral(problem: Problem, images: Array) -> tuple[str, ...]:
    """A sentence, if the counts show that what the maps give as mineral is mostly an agent.

    In one pixel they cannot tell, so a prior may take a vessel for bone. Summed over all the rays
    through a large one, they can.
    """
    scan, noise = problem.scan, problem.noise
    minerals, agents = _minerals_and_agents(problem)
    mineral = next((m for m in minerals if m != noise.bulk), None)
    if mineral is None or not agents or not scan.has_all_bins or scan.model.bins < len(images):
        return ()
    attenuation = noise.fisher[noise.bulk]
    total = np.tensordot(attenuation.astype(np.float32), images, 1)
    # In units of the object's usual attenuation. The filter keeps out edges and single pixels.
    share = attenuation[mineral] * images[mineral] / np.where(total > 0, total, np.inf)
    holds = ndimage.minimum_filter(share * noise.relative_density(images), 2) > _FAINT_MINERAL
    labels = ndimage.label(holds)[0]
    sizes = np.bincount(labels.ravel())[1:]
    largest = [k + 1 for k in np.argsort(-sizes)[:_LARGEST_PARTS] if sizes[k] >= _LEAST_PIXELS]
    for agent in agents if largest else ():
        missing = _MissingAgent(problem, images, agent)
        others = [m for m in range(len(images)) if m != agent]
        mimic = np.linalg.solve(noise.fisher[np.ix_(others, others)], noise.fisher[others, agent])
        mineral_per_agent = mimic[others.index(mineral)]
        for label in largest:
            part = labels == label
            amount, error, everywhere = missing.within(part)
            if (
                amount > _SIGNIFICANT * error
                and amount * mineral_per_agent > _MOST_OF_MINERAL * images[mineral][part].mean()
                and everywhere * mineral_per_agent < _MOST_EVERYWHERE
            ):
                name, bone = scan.materials[agent], scan.materials[mineral]
                place = ", ".join(f"{index:.0f}" for index in ndimage.center_of_mass(part))
                return (
                    f"The maps may show {name} as {bone}: in the {part.sum()} pixels around "
                    f"({place}), the counts ask for more {name} and less {bone}. Either the prior "
                    "has taken a vessel for bone, or the spectra are wrong. Read concentrations "
                    "from `mb.measure`, and try without `tissue`, or calibrate.",
                )
    return ()


class _MissingAgent:
    """What each ray's counts would add to an agent's line integral, with all materials free."""

    def __init__(self, problem: Problem, images: Array, agent: int) -> None:
        self._problem = problem
        integrals = problem.project(images)
        self._thickness = integrals[problem.noise.bulk]
        _, gradient, curvature = problem.term("poisson").expand(integrals)
        unit = np.zeros_like(gradient)
        unit[agent] = 1
        self._steps = -solve_each(curvature, gradient)[agent]
        self._variances = solve_each(curvature, unit)[agent]

    def within(self, part: Array) -> tuple[float, float, float]:
        """The concentration that a part lacks, its standard error, and what all matter lacks.

        It is a weighted fit to the rays through the part and close by it. The error comes from the
        fit's own scatter, so that it includes what the pixels cannot follow.
        """
        surroundings = ndimage.maximum_filter(part, _SURROUNDINGS_PIXELS)
        lengths, near = self._problem.project(np.array([part, surroundings], np.float32))
        rays = (near > 0) & (self._variances > 0) & np.isfinite(self._steps + self._variances)
        columns = np.array([lengths[rays], self._thickness[rays], self._steps[rays]], np.float64)
        columns /= np.sqrt(self._variances[rays])
        moments = np.einsum("ir,jr->ij", columns, columns)
        inverse = np.linalg.pinv(moments[:2, :2])
        fitted = inverse @ moments[:2, 2]
        scatter = (moments[2, 2] - fitted @ moments[:2, 2]) / max(rays.sum() - 2, 1)
        error = np.sqrt(max(scatter * inverse[0, 0], 0))
        return float(fitted[0]), float(error), float(fitted[1])


def _minerals_and_agents(problem: Problem) -> tuple[list[int], list[int]]:
    names = problem.scan.materials
    minerals = [m for m, name in enumerate(names) if any(n in name.lower() for n in _MINERALS)]
    return minerals, [m for m in range(len(names)) if m not in (*minerals, problem.noise.bulk)]
