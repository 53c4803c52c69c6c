"""Changes of material basis, which precondition gradient methods (Mory et al. 2018)."""

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.physics.models.spectral import SpectralModel

BASES = ("none", "normalised", "orthonormalised", "fessler")


def basis_preconditioner(model: SpectralModel, basis: str) -> Array:
    """Q = P Pᵀ: a gradient step on synthetic materials X̃, with X = P X̃, is Q times the gradient.

    `normalised` and `orthonormalised` make the columns of M P so, over the energies in use.
    `fessler` takes P = U⁺, one synthetic material a bin.
    """
    photons = model.spectra.reshape(-1, model.spectra.shape[-1]).sum(axis=0)
    # A tube's softest energies have next to no photons, and attenuation that would swamp the rest.
    table = model.attenuation[photons > 1e-5 * photons.max()]
    gram = {
        "none": np.eye(table.shape[1]),
        "normalised": np.diag((table**2).sum(axis=0)),
        "orthonormalised": table.T @ table,
        "fessler": model.mean_attenuation.T @ model.mean_attenuation,
    }
    return np.linalg.inv(gram[checks.choice("basis", basis, BASES)])
