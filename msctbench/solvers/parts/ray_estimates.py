"""Hands a problem's ray estimates over to a caller that writes to them."""

from msctbench.checks import Array
from msctbench.solvers.core.problem import Problem


def take_estimates(problem: Problem) -> Array:
    estimates = problem.ray_estimates
    del problem.ray_estimates
    return estimates
