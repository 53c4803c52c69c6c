"""Where in a sinogram a given line lies."""

import numpy as np

from msctbench.checks import Array
from msctbench.projection.geometry import Beam, DivergentBeam


def turning_order(geometry: Beam) -> Array:
    """The views in an order in which the angle only rises or only falls."""
    steps = np.diff(np.unwrap(geometry.angles_deg, period=360))
    if (steps >= 0).all() or (steps <= 0).all():
        return np.arange(geometry.views)
    return np.argsort(geometry.angles_deg % 360, kind="stable")


def step_deg(geometry: Beam) -> float:
    """The mean angle between views that are in `turning_order`."""
    return float(np.ptp(np.unwrap(geometry.angles_deg, period=360))) / (geometry.views - 1)


def locate(geometry: Beam, theta_deg: Array, t_mm: Array) -> tuple[Array, Array]:
    """The fractional view and cell of the lines (θ, t), for views in `turning_order`.

    θ counts on past 360°. Views before the first and after the last continue at the mean step.
    """
    if isinstance(geometry, DivergentBeam):
        fan = np.arcsin(np.clip(t_mm / geometry.source_origin_mm, -1, 1))
        theta_deg = theta_deg + np.degrees(fan)
        t_mm = geometry.source_detector_mm * (fan if geometry.curved else np.tan(fan))
    angles = np.unwrap(geometry.angles_deg, period=360)
    sign = 1 if angles[-1] >= angles[0] else -1
    within = np.clip(sign * theta_deg, sign * angles[0], sign * angles[-1])
    views = np.interp(within, sign * angles, np.arange(geometry.views))
    views += (sign * theta_deg - within) / max(step_deg(geometry), 1e-9)
    return views, (t_mm - geometry.cell_positions_mm()[0]) / geometry.detector_mm
