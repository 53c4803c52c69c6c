"""Decides how many rows each ray takes in one step; see `slice_kernels.py`."""

from typing import NamedTuple

import numpy as np

from msctbench.checks import Array
from msctbench.projection.backends.slice_kernels import STRIP

# Rows that a step may take besides one. More would save 2 % of the steps, and cost another table.
_HEIGHTS = (2, 4)
# Making a table, and missing it in the cache, cost about this many steps a pixel and lane.
_TABLE_STEPS = 1.0
# Below this, a line counts as parallel to the grid; on a pixel border, it takes half of each side.
_LEAST_SLOPE = 1e-7


class Band(NamedTuple):
    """Consecutive rays that take `height` rows a step, and at most one column."""

    rays: slice
    height: int
    rightwards: bool
    # (ray,) float64: where the ray passes the middle of step 0, in columns from the left border.
    column: Array
    # (ray,) float64: columns a step.
    slope: Array
    # (ray,) float32: 1 / |slope|.
    steepness: Array


def height_order(slope: Array) -> Array:
    """An order of the rays in which every possible band is consecutive."""
    return np.argsort(_tallest_steps(slope), kind="stable")


def plan_bands(column: Array, slope: Array, size: int, lanes: int) -> list[Band]:
    """Give each ray the tallest step that pays for its table.

    The first band takes single rows. One of more than two follows the band of half its height.
    """
    tallest = _tallest_steps(slope)
    taken, kinds = np.zeros_like(tallest), [0]
    for sign in (-1, 1):
        for height in _HEIGHTS:
            able = sign * tallest >= height
            saved = int(able.sum()) * (steps(size, height // 2) - steps(size, height))
            if saved <= _TABLE_STEPS * lanes * size**2:
                break
            taken[able] = sign * height
            kinds.append(sign * height)
    bands = []
    for kind in kinds:
        rays, height = slice(*np.searchsorted(taken, [kind, kind + 1])), abs(kind) or 1
        start, tilt = column[rays] + slope[rays] * (height - 1) / 2, slope[rays] * height
        steepness = (1 / np.maximum(np.abs(tilt), _LEAST_SLOPE)).astype(np.float32)
        bands.append(Band(rays, height, kind > 0, start, tilt, steepness))
    return bands


def steps(size: int, height: int) -> int:
    """How many steps of `height` rows cross the image, in whole strips."""
    return -(-size // (height * STRIP)) * STRIP


def _tallest_steps(slope: Array) -> Array:
    """With the slope's sign, and 0 for single rows."""
    tallest = np.zeros(len(slope), np.int8)
    for height in _HEIGHTS:
        # A table cannot say "half of each side", so rays along the grid take single rows.
        tallest[(np.abs(slope) > _LEAST_SLOPE) & (np.abs(slope) * height <= 1)] = height
    return np.where(slope < 0, -tallest, tallest)
