"""Moving tables between energy grids without losing photons or smearing K-edges."""

import numpy as np

from msctbench.checks import Array


def cell_edges(centres: Array) -> Array:
    """(n + 1,) borders of the cells around n rising energies: half-way between neighbours."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def overlaps(old_edges: Array, new_edges: Array) -> Array:
    """(new cell, old cell): the share of each old cell that lies in each new one."""
    low = np.maximum(new_edges[:-1, None], old_edges[None, :-1])
    high = np.minimum(new_edges[1:, None], old_edges[None, 1:])
    return np.clip(high - low, 0, None) / np.diff(old_edges)


def interpolate_attenuation(energies_kev: Array, values: Array, at_kev: Array) -> Array:
    """Log-log interpolation of one material's positive attenuation, keeping absorption edges sharp.

    An energy listed twice marks an edge exactly. Otherwise an edge shows as a rise between two
    samples; it is put half-way between them, and each side continues its own slope up to there.
    """
    x, y, at = np.log(energies_kev), np.log(values), np.log(at_kev)
    if len(x) == 1:
        return np.full(len(at), values[0])
    widths = np.diff(x)
    slopes = np.diff(y) / np.where(widths > 0, widths, np.inf)
    edge = (np.diff(y) > 0.05) | (widths == 0)
    smooth = np.where(edge, 0.0, slopes)
    cell = np.clip(np.searchsorted(x, at, side="right") - 1, 0, len(x) - 2)
    before = y[cell] + smooth[np.maximum(cell - 1, 0)] * (at - x[cell])
    after = y[cell + 1] + smooth[np.minimum(cell + 1, len(x) - 2)] * (at - x[cell + 1])
    across_edge = np.where(at < (x[cell] + x[cell + 1]) / 2, before, after)
    return np.exp(np.where(edge[cell], across_edge, y[cell] + slopes[cell] * (at - x[cell])))
