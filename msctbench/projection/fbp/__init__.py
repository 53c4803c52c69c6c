"""Filtered back-projection (FBP). Each kind of orbit has its method."""

from dataclasses import replace

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.projection.fbp.circular import circular_fbp
from msctbench.projection.fbp.ramp import WINDOWS as WINDOWS
from msctbench.projection.fbp.upright import upright
from msctbench.projection.fbp.weighted import weighted_fbp
from msctbench.projection.geometry import Beam, ConeBeam, Geometry, VectorBeam, VolumeBeam
from msctbench.projection.geometry.base import fbp_of
from msctbench.projection.geometry.cone import as_circle


def fbp(geometry: Geometry, sinograms: Array, window: str = "ramp", cutoff: float = 1.0) -> Array:
    """(channel, *sinogram_shape) -> (channel, *image_shape), the inverse of `project`.

    The ramp filter, alone or under a Hann `window`, ends at `cutoff` times the Nyquist frequency.
    A circular cone beam gets FDK, which is exact only in the source's plane, and for objects that
    do not vary along z. Any other orbit gets Stierstorfer's weighted FBP, which is approximate too.
    """
    return fbp_of(geometry, sinograms, window, cutoff)


@fbp_of.register(Beam)
@fbp_of.register(VolumeBeam)
def _of_beam(geometry: Beam | VolumeBeam, sinograms: Array, window: str, cutoff: float) -> Array:
    axes = ("channel", *geometry.sinogram_axes)
    sinograms = checks.finite_array("sinograms", sinograms, axes, np.float32)
    if sinograms.shape[1:] != geometry.sinogram_shape:
        raise InputError(
            f"sinograms must have {geometry.sinogram_shape} ({', '.join(axes[1:])}) for this "
            f"geometry, not shape {sinograms.shape}."
        )
    checks.choice("window", window, WINDOWS)
    checks.positive("cutoff", cutoff)
    if isinstance(geometry, ConeBeam) and not geometry.is_circular:
        geometry = VectorBeam.of(geometry)
    if isinstance(geometry, Beam):
        return circular_fbp(geometry, sinograms, window, cutoff)
    poses, sinograms = upright(geometry.poses, sinograms)
    rows, detectors = sinograms.shape[2:]
    table = replace(VectorBeam.of(geometry), vectors=poses.vectors, rows=rows, detectors=detectors)
    if circle := as_circle(table):
        return circular_fbp(circle, sinograms, window, cutoff)
    return weighted_fbp(table, sinograms, window, cutoff)
