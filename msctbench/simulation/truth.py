"""A phantom in a solver's basis."""

from collections.abc import Sequence

import numpy as np

from msctbench.checks import Array
from msctbench.physics.materials import Material, attenuation_table
from msctbench.physics.models.spectral import SpectralModel
from msctbench.projection.geometry import Beam
from msctbench.simulation.elements import ElementalPhantom
from msctbench.simulation.phantom import Phantom

_SOFTEST_KEV = 25.0  # an absorption edge below this is not seen through a patient


def truth_in_basis(
    phantom: Phantom,
    geometry: Beam,
    basis: Sequence[Material],
    model: SpectralModel,
    in_tissue: bool = False,
) -> Array:
    """(material, *image_shape) in g/ml; see `basis_mixes` for matter outside the basis."""
    mixes = basis_mixes(phantom, basis, model, in_tissue)
    return np.einsum("mp,p...->m...", mixes, phantom.images(geometry))


def basis_mixes(
    phantom: Phantom, basis: Sequence[Material], model: SpectralModel, in_tissue: bool = False
) -> Array:
    """(basis material, phantom's material): what a g of the second counts as.

    Matter outside the basis counts as the mix of basis materials that looks most like it behind
    150 mm of water: the non-negative fit to its attenuation in each bin, weighted by the counts.
    Matter `in_tissue` may also take water away, as iodine must in a basis of mineral and water.
    An `ElementalPhantom` is fitted with either sign, since fat needs less than no mineral.
    """
    assert model.energies_kev is not None
    water = attenuation_table(["water"], model.energies_kev)[:, 0]
    hardened = model.mean_spectra * np.exp(-150 * water)
    weights = hardened / np.sqrt(hardened.sum(axis=1, keepdims=True))
    own = attenuation_table(matter_of(phantom, basis), model.energies_kev)
    mixes = np.array([[a.name == b.name for b in phantom.materials] for a in basis], np.float64)
    outside = np.flatnonzero(~mixes.any(axis=0))
    if isinstance(phantom, ElementalPhantom):
        used = _tissue_basis(model)
        fit = np.linalg.lstsq(weights @ model.attenuation[:, used], weights @ own[:, outside])[0]
        mixes[np.ix_(used, outside)] = fit
        return mixes
    directions = np.eye(len(basis))
    if in_tissue:
        directions = np.hstack([directions, -directions[:, [a.name == "water" for a in basis]]])
    for column in outside:
        from scipy.optimize import nnls  # slow to import, and most phantoms need no fit

        fit = nnls(weights @ model.attenuation @ directions, weights @ own[:, column])[0]
        mixes[:, column] = directions @ fit
    return mixes


def matter_of(phantom: Phantom, basis: Sequence[Material]) -> list[Material]:
    """The phantom's materials. One with a basis material's name is that material, table and all."""
    named = {entry.name: entry for entry in basis}
    return [named.get(entry.name, entry) for entry in phantom.materials]


def _tissue_basis(model: SpectralModel) -> Array:
    """The basis materials that have no K-edge, if there are two to span the tissues; else all."""
    assert model.energies_kev is not None
    seen = model.attenuation[model.energies_kev > _SOFTEST_KEV]
    has_edge = (np.diff(seen, axis=0) > 0).any(axis=0)
    smooth = np.flatnonzero(~has_edge)
    return smooth if len(smooth) >= 2 else np.arange(seen.shape[1])
