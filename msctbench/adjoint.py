"""The one check that two linear maps are each other's adjoint."""

from collections.abc import Callable

import numpy as np

from msctbench.checks import Array


def check_adjoint(
    forward: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    shape: tuple[int, ...],
    tolerance: float = 1e-5,
    seed: int = 0,
) -> float:
    """Compare <forward(x), y> with <x, adjoint(y)> for a random x of `shape` and a random y.

    Returns their difference relative to the typical size of either, and raises `AssertionError`
    above `tolerance`.
    """
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(shape)
    image = np.asarray(forward(x), np.float64)
    y = rng.standard_normal(image.shape)
    back = np.asarray(adjoint(y), np.float64)
    if back.shape != x.shape:
        raise AssertionError(f"The adjoint returns shape {back.shape}, not {x.shape}.")
    left, right = np.vdot(image, y), np.vdot(x, back)
    error = float(abs(left - right) / np.max([np.linalg.norm(image), np.linalg.norm(back), 1e-300]))
    if not error <= tolerance:
        raise AssertionError(
            f"<Ax, y> = {left:.8g} but <x, Aᵀy> = {right:.8g} (error {error:.2g})."
        )
    return error
