"""Scatter kernels, fitted to the mean view of a centred water cylinder."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.materials import attenuation_table
from msctbench.physics.models.forward import ForwardModel
from msctbench.physics.models.scatter import Scatter, axis_cell_mm
from msctbench.physics.models.spectral import SpectralModel
from msctbench.projection.geometry import Beam, VolumeBeam

# A mix of Gaussians of these widths follows any smooth kernel, peaked or flat.
_WIDTHS = 2.0 ** np.arange(-5, 2)  # of the cylinder's diameter
_EDGE_CELLS = 2.5  # nearer to the cylinder's edge, a small error of place outweighs the scatter
_EDGE_SHARE = 0.02  # of the diameter, likewise
_LEAST_CELLS = 5  # behind the cylinder, and clear of its edge
_FIRST_WEIGHT = 1e-3
_OUTLIER = 0.02  # beyond this error of a signal, a cell counts less


class ScatterFit(NamedTuple):
    stage: Scatter
    scatter_to_primary: float  # behind the cylinder's middle, of all bins together
    error: float  # the root mean square of the fitted signals' relative errors


def fit_scatter(
    model: ForwardModel, geometry: Beam, diameter_mm: float, signals: Array
) -> ScatterFit:
    """`signals` (bin, [row,] detector) are as the `model`'s stages, which come later, record them.

    Those that are not positive are left out. All bins share the kernel's shape, and each has a
    weight of its own.
    """
    air = model.air.mean(axis=1, keepdims=True)
    arriving = ForwardModel(model.spectral, air, model.stages).primary(signals[:, None])
    primary = air * cylinder_transmission(model.spectral, geometry, diameter_mm)
    primary = np.broadcast_to(primary, arriving.shape)
    cell_mm = axis_cell_mm(geometry)
    depth_mm = diameter_mm / 2 - np.abs(geometry.lines()[1][0])
    is_clear = np.abs(depth_mm) > max(_EDGE_CELLS * cell_mm[-1], _EDGE_SHARE * diameter_mm)
    used = (arriving > 0) & is_clear
    if (used & (depth_mm > 0)).sum() < _LEAST_CELLS * len(signals):
        raise InputError(
            f"A water cylinder of {diameter_mm:g} mm covers too few detector cells to fit scatter. "
            "Give its diameter in mm, and take one about as wide as the objects."
        )
    widths_mm = diameter_mm * _WIDTHS
    ones = np.ones((1, len(signals)))
    kernels = [Scatter(ones, mm[None], cell_mm).scattered(primary, air) for mm in widths_mm]
    columns = np.array([kernel[used] / arriving[used] for kernel in kernels])
    wanted = 1 - primary[used] / arriving[used]
    bins = np.nonzero(used)[0]

    def errors(x: Array) -> Array:
        shape, by_bin = np.split(x, [len(widths_mm)])
        fitted = by_bin[bins] * (shape @ columns)
        # The last entry fixes the scale that the two factors share.
        return np.append(fitted - wanted, shape.sum() - 1)

    start = np.r_[np.full(len(widths_mm), 1 / len(widths_mm)), _FIRST_WEIGHT * ones[0]]
    found = least_squares(
        errors, start, bounds=(0, 1), x_scale="jac", loss="soft_l1", f_scale=_OUTLIER
    )
    shape, by_bin = np.split(found.x, [len(widths_mm)])
    stage = Scatter(np.outer(shape, by_bin), widths_mm, cell_mm)
    ratios = stage.scattered(primary, air).sum(axis=0) / primary.sum(axis=0)
    return ScatterFit(stage, float(ratios.max()), float(np.sqrt(np.mean(found.fun**2))))


def cylinder_transmission(model: SpectralModel, geometry: Beam, diameter_mm: float) -> Array:
    """(bin, 1, [row,] detector), through a long cylinder of water on the axis of rotation."""
    assert model.energies_kev is not None
    view = geometry.select_views(np.zeros(1, int))
    chords_mm = 2 * np.sqrt(np.maximum((diameter_mm / 2) ** 2 - view.lines()[1] ** 2, 0))
    if isinstance(view, VolumeBeam):
        rays = np.subtract(*view.rays_mm())
        chords_mm = chords_mm * np.linalg.norm(rays, axis=0) / np.linalg.norm(rays[:2], axis=0)
    water = attenuation_table(["water"], model.energies_kev)[:, 0]
    spectra = model.spectra if model.varies_by == "detector" else model.mean_spectra[None]
    shares = spectra / spectra.sum(axis=-1, keepdims=True)
    return np.einsum("dbe,...de->b...d", shares, np.exp(-chords_mm[..., None] * water))
