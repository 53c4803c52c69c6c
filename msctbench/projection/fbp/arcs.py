"""An orbit, divided into arcs along which the source turns steadily about the z axis."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from msctbench.checks import Array
from msctbench.projection.geometry.poses import Poses

_TURN = 2 * np.pi
_SAME_RADIANS = 1e-8
_NEIGHBOURLY_RADIANS = np.radians(30)  # a usual step between views that are in order is less
_JUMP = 8  # times the usual step


@dataclass(frozen=True)
class Arc:
    """Views in the order of rising angle, which runs on from turn to turn."""

    views: Array
    radians: Array
    is_closed: bool  # the last view is followed by the first

    @property
    def step(self) -> float:
        """The mean angle between views."""
        if self.is_closed:
            return _TURN / len(self.views)
        return float(np.ptp(self.radians)) / (len(self.views) - 1)

    def unrolled(self) -> tuple[Array, Array]:
        """Views and angles. A closed arc has a further turn on either side."""
        turns = (-1, 0, 1) if self.is_closed else (0,)
        radians = np.concatenate([self.radians + turn * _TURN for turn in turns])
        return np.tile(self.views, len(turns)), radians


def find_arcs(sources: Array, seen_mm: float) -> list[Arc]:
    """From (view, 3) sources, each of which sees `seen_mm` of the axis.

    A view that repeats the angle of the one before is left out.
    """
    radians = np.arctan2(sources[:, 0], -sources[:, 1])
    views = _in_order(radians, sources[:, 2])
    views = views[np.append(True, np.abs(_steps(radians[views])) > _SAME_RADIANS)]
    if len(views) < 2:
        return []
    steps, rises = _steps(radians[views]), np.abs(np.diff(sources[views, 2]))
    breaks = np.abs(steps) > max(_JUMP * np.median(np.abs(steps)), _NEIGHBOURLY_RADIANS)
    breaks |= rises > max(_JUMP * np.median(rises), seen_mm / 4)
    breaks[1:] |= (steps[1:] * steps[:-1] < 0) & ~breaks[:-1]
    ends = [0, *(np.flatnonzero(breaks) + 1), len(views)]
    runs = [views[first:stop] for first, stop in pairwise(ends) if stop - first > 1]
    return [_arc(run, radians[run], sources[run, 2]) for run in runs]


def axis_of_rotation(poses: Poses) -> Array:
    """The unit vector about which the central ray turns most, on the side of +z."""
    rays = poses.centres - poses.sources
    turns = np.cross(rays[:-1], rays[1:])
    if not turns.any():
        return np.array([0.0, 0.0, 1.0])
    axis = np.linalg.eigh(turns.T @ turns)[1][:, -1]
    return axis if axis[2] >= 0 else -axis


def _in_order(radians: Array, heights: Array) -> Array:
    """The views as they are. If they are shuffled, along the helix or else around the circle."""
    around = np.argsort(radians)
    widest_gap = np.diff(radians[around], prepend=radians.max() - _TURN).argmax()
    given = np.arange(len(radians))
    for order in (given, np.argsort(heights, kind="stable"), np.roll(around, -widest_gap)):
        if len(order) > 1 and np.median(np.abs(_steps(radians[order]))) < _NEIGHBOURLY_RADIANS:
            return order
    return given


def _steps(radians: Array) -> Array:
    return (np.diff(radians) + np.pi) % _TURN - np.pi


def _arc(views: Array, radians: Array, heights: Array) -> Arc:
    radians = np.unwrap(radians)
    returns = abs(heights[-1] - heights[0]) <= 2 * np.abs(np.diff(heights)).max() + 1e-9
    if radians[-1] < radians[0]:
        views, radians = views[::-1], radians[::-1]
    gap = _TURN - np.ptp(radians)
    if not returns or abs(gap) > 2 * np.diff(radians).max():
        return Arc(views, radians, is_closed=False)
    once = radians < radians[0] + _TURN - _SAME_RADIANS
    return Arc(views[once], radians[once], is_closed=True)
