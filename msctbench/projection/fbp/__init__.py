"""Filtered back-projection (FBP). Each kind of orbit has its method."""

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.projection.fbp.circular import circular_fbp
from msctbench.projection.fbp.ramp import WINDOWS as WINDOWS
from msctbench.projection.geometry import Beam, Geometry
from msctbench.projection.geometry.base import fbp_of


def fbp(geometry: Geometry, sinograms: Array, window: str = "ramp", cutoff: float = 1.0) -> Array:
    """(channel, *sinogram_shape) -> (channel, *image_shape), the inverse of `project`.

    The ramp filter, alone or under a Hann `window`, ends at `cutoff` times the Nyquist frequency.
    In a cone beam this is the method of Feldkamp, Davis and Kress (FDK), which is exact only in
    the source's plane, and for objects that do not vary along z.
    """
    return fbp_of(geometry, sinograms, window, cutoff)


@fbp_of.register
def _of_beam(geometry: Beam, sinograms: Array, window: str, cutoff: float) -> Array:
    axes = ("channel", *geometry.sinogram_axes)
    sinograms = checks.finite_array("sinograms", sinograms, axes, np.float32)
    if sinograms.shape[1:] != geometry.sinogram_shape:
        raise InputError(
            f"sinograms must have {geometry.sinogram_shape} ({', '.join(axes[1:])}) for this "
            f"geometry, not shape {sinograms.shape}."
        )
    checks.choice("window", window, WINDOWS)
    checks.positive("cutoff", cutoff)
    return circular_fbp(geometry, sinograms, window, cutoff)
