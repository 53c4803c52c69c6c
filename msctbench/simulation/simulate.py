"""From a phantom and a scanner to a noisy scan, and the truth that it is scored against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.bowtie import Bowtie
from msctbench.physics.materials import Material, attenuation_table
from msctbench.physics.models.spectral import SpectralModel
from msctbench.physics.models.transmission import Transmission
from msctbench.physics.scanner import Scanner
from msctbench.projection.geometry import Beam
from msctbench.projection.projector import Projector
from msctbench.scan import Scan
from msctbench.simulation.flaws import NO_FLAWS, Flaws
from msctbench.simulation.hardware import Hardware
from msctbench.simulation.phantom import Phantom

_MOST_COUNTS = 1e12  # their noise is already below what float32 resolves


@dataclass(frozen=True)
class Realism:
    """How the data's model differs from the solvers'.

    Unless `matched`, each detector averages `sub_rays` exact rays through the phantom's own
    materials, on an energy grid `sub_energies` times finer.
    """

    matched: bool = False
    sub_rays: int = 3
    sub_energies: int = 4

    def __post_init__(self) -> None:
        checks.flag("simulation.matched", self.matched)
        checks.whole("simulation.sub_rays", self.sub_rays)
        checks.number(
            "simulation.sub_energies", checks.whole("sub_energies", self.sub_energies), 1, 8
        )


@dataclass(frozen=True)
class Noise:
    """Poisson noise, and for an integrating detector Gaussian noise of `electronic_kev`."""

    poisson: bool = True
    electronic_kev: float = 0.0

    def __post_init__(self) -> None:
        checks.flag("noise.poisson", self.poisson)
        checks.number("noise.electronic_kev", self.electronic_kev, 0)

    def electronic_counts(self, scanner: Scanner) -> Array:
        """(bin,) standard deviations. A counter's thresholds reject electronic noise."""
        return self.electronic_kev * (scanner.counter is None) / scanner.kev_per_count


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
    """
    assert model.energies_kev is not None
    water = attenuation_table(["water"], model.energies_kev)[:, 0]
    hardened = model.mean_spectra * np.exp(-150 * water)
    weights = hardened / np.sqrt(hardened.sum(axis=1, keepdims=True))
    own = attenuation_table(_matter(phantom, basis), model.energies_kev)
    mixes = np.array([[a.name == b.name for b in phantom.materials] for a in basis], np.float64)
    directions = np.eye(len(basis))
    if in_tissue:
        directions = np.hstack([directions, -directions[:, [a.name == "water" for a in basis]]])
    for outside in np.flatnonzero(~mixes.any(axis=0)):
        from scipy.optimize import nnls  # slow to import, and most phantoms need no fit

        fit = nnls(weights @ model.attenuation @ directions, weights @ own[:, outside])[0]
        mixes[:, outside] = directions @ fit
    return mixes


def simulate(
    phantom: Phantom,
    geometry: Beam,
    scanner: Scanner,
    basis: Sequence[Material],
    *,
    realism: Realism = Realism(),
    noise: Noise = Noise(),
    seed: int = 0,
    model: SpectralModel | None = None,
    told: SpectralModel | None = None,
    switching: bool = False,
    bowtie: Bowtie | None = None,
    flaws: Flaws = NO_FLAWS,
    in_tissue: bool = False,
) -> tuple[Scan, Array]:
    """The scan, and the truth as (material, *image_shape) in g/ml.

    `model` is the scanner's true model on the central ray, if not `scanner.model(basis)`. Solvers
    are `told` another one, if given, and the true air counts. They know of the `bowtie` unless the
    told model varies by detector already, and of none of the `flaws`. With `switching`, the sources
    take turns view by view. For `in_tissue`, see `basis_mixes`.
    """
    central = model or scanner.model(basis)
    check_dose(central)
    flaws.check(scanner)
    hardware = Hardware(scanner, geometry, bowtie, flaws)
    model = hardware.model(central)
    air = _over_rays(model.air_counts, geometry)
    truth = truth_in_basis(phantom, geometry, basis, central, in_tissue)
    if realism.matched:
        counts = model.expected_counts(Projector(geometry).forward(truth))
    else:
        # Scanners are calibrated in air, so the two models agree there.
        counts = _summed_transmission(phantom, hardware, basis, realism) * (air / realism.sub_rays)
    counts = hardware.recorded(counts, air)

    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    if noise.poisson:
        for means in counts:  # in place, as a cone's counts take gigabytes
            means[...] = rng.poisson(means)
    electronic = noise.electronic_counts(scanner)
    if electronic.any():
        counts += rng.standard_normal(counts.shape) * _over_rays(
            electronic[:, None, None], geometry
        )
    mask = None
    if switching:
        sources = len(scanner.sources)
        source_of_bin = np.arange(model.bins) // (model.bins // sources)
        mask = source_of_bin[:, None] == np.arange(geometry.views) % sources
        mask = _over_rays(mask[:, :, None], geometry)
    air_scan = air if told or flaws else None  # at a low current, so without pile-up
    known = told if told and told.varies_by else hardware.nominal(told or central)
    return Scan(counts, geometry, known, air_scan, mask, electronic), truth


def check_dose(model: SpectralModel) -> None:
    if model.air_counts.max() > _MOST_COUNTS:
        raise InputError(
            f"More than {_MOST_COUNTS:g} photons a ray is past the limit. Lower the dose."
        )


def _matter(phantom: Phantom, basis: Sequence[Material]) -> list[Material]:
    """The phantom's materials. One with a basis material's name is that material, table and all."""
    named = {entry.name: entry for entry in basis}
    return [named.get(entry.name, entry) for entry in phantom.materials]


def _over_rays(array: Array, geometry: Beam) -> Array:
    """(bin, view, detector), with an axis for a cone's rows."""
    return np.expand_dims(array, tuple(range(2, len(geometry.sinogram_shape))))


def _summed_transmission(
    phantom: Phantom, hardware: Hardware, basis: Sequence[Material], realism: Realism
) -> Array:
    """(bin, *sinogram_shape), added up over each cell's sub-rays."""
    energies = hardware.scanner.fine_energies_kev(realism.sub_energies)
    own = attenuation_table(_matter(phantom, basis), energies)
    spectra = hardware.spectra(hardware.scanner.spectra(energies), energies)
    transmit = Transmission(spectra, own, "detector" if spectra.ndim == 3 else None)
    shifts = (np.arange(realism.sub_rays) + 0.5) / realism.sub_rays - 0.5
    # A cone's sub-rays lie on a lattice: no two share a row or a column of the cell.
    places = [shifts, np.roll(shifts, 1)][: len(hardware.geometry.sinogram_shape) - 1]
    first, *others = zip(*places, strict=True)
    total = transmit(phantom.line_integrals(hardware.geometry, *first))
    for place in others:
        total += transmit(phantom.line_integrals(hardware.geometry, *place))
    return total
