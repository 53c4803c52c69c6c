"""The most likely line integrals of each ray on its own, with or without a bound at zero."""

from typing import NamedTuple

import numpy as np

from msctbench.checks import Array
from msctbench.compiled.channels import mix, multiply_each, project_each, solve_each
from msctbench.solvers.core.problem import Problem

# With zero counts in a bin the likelihood may have no maximum. A Gaussian prior around the
# bulk-only fit, as strong as this many counts a bin, gives it one, and vanishes beside real counts.
# Beyond `_PRIOR_BINS` it weakens: more bins share the same photons, so their zeros bias the bulk
# fit more, while a ray without a maximum becomes rarer.
_PRIOR_COUNTS = 0.25
_PRIOR_BINS = 5
_MOST_STEPS = 60
_SETTLED = 1e-3  # expected fall in log-likelihood: a step of 1/20 of a standard deviation
# The cost is so nearly quadratic around the free estimate that the third step changes nothing.
_CONSTRAINED_STEPS = 3


class RayFit(NamedTuple):
    integrals: Array  # (material, view, detector)
    unsettled: Array  # (view, detector): the rays whose steps ran out


def decompose_rays(problem: Problem, most_steps: int = _MOST_STEPS) -> Array:
    """The line integrals of `fit_rays`."""
    return fit_rays(problem, most_steps).integrals


def fit_rays(problem: Problem, most_steps: int = _MOST_STEPS) -> RayFit:
    """Maximum-likelihood line integrals, by Fisher scoring within a trust region.

    Undamped steps from the linear estimate blow up on some low-count rays. These start from the
    bulk material alone, and at first change no bin's log transmission by more than 1. That limit
    doubles after each step that it held back, as it is far too cautious for a beam that has
    hardened. A step is halved on a ray where it did not lower the cost.
    """
    u, term = problem.scan.mean_attenuation, problem.term("poisson")
    best = trial = start = problem.noise.bulk_integrals
    prior_counts = _PRIOR_COUNTS * min(1, _PRIOR_BINS / len(u)) ** 2
    prior = prior_counts * problem.term("least_squares").expand(start).curvature
    step, least = np.zeros_like(start), np.full(start.shape[1:], np.inf, np.float32)
    data, gain = problem.noise.expansion, np.zeros_like(least)
    radius = np.ones_like(least)
    for _ in range(most_steps):
        prior_gradient = multiply_each(prior, trial - start)
        cost = data.cost + (prior_gradient * (trial - start)).sum(axis=0) / 2
        gradient = data.gradient + prior_gradient
        newton = solve_each(data.curvature + prior, gradient)
        excess = np.abs(mix(u, newton)).max(axis=0) / radius
        capped = newton / np.maximum(excess, 1)
        fell = cost <= least
        radius = np.where(fell, np.where(excess > 1, 2 * radius, radius), 1)
        best, least = np.where(fell, trial, best), np.where(fell, cost, least)
        step = np.where(fell, capped, step / 2)
        gain = np.where(fell, (gradient * newton).sum(axis=0) / 2, gain / 4)
        trial = best - step
        if gain.max() < _SETTLED:
            return RayFit(trial, np.zeros(gain.shape, bool))
        data = term.expand(trial)
    return RayFit(best, gain >= _SETTLED)


def nonnegative_rays(problem: Problem, free: Array) -> Array:
    """From the `free` maximum-likelihood estimate, (material, ...), by constrained Newton steps.

    Clipping is worse: the materials' errors cancel each other, and it removes one side only.
    """
    term = problem.term("poisson")
    constrained = (free < 0).any(axis=0) & problem.scan.measured_rays
    best = np.maximum(free, 0)
    least = term.expand(best).cost
    trial = free
    data = term.expand(free)
    for _ in range(_CONSTRAINED_STEPS):
        newton = trial - solve_each(data.curvature, data.gradient)
        trial = np.where(constrained, project_each(data.curvature, newton), trial)
        data = term.expand(trial)
        is_better = constrained & (data.cost < least)
        best = np.where(is_better, trial, best)
        least = np.where(is_better, data.cost, least)
    return best
