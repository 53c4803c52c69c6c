"""From a phantom and a scanner to a noisy scan, and the truth that it is scored against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.bowtie import Bowtie
from msctbench.physics.materials import Material, attenuation_table
from msctbench.physics.models.forward import ForwardModel
from msctbench.physics.models.spectral import SpectralModel
from msctbench.physics.models.transmission import Transmission
from msctbench.physics.scanner import Scanner
from msctbench.projection.geometry import Beam
from msctbench.projection.projector import Projector
from msctbench.scan import Scan
from msctbench.simulation.hardware import Hardware
from msctbench.simulation.noise import Noise
from msctbench.simulation.nonidealities import IDEAL, Nonidealities
from msctbench.simulation.phantom import Phantom
from msctbench.simulation.truth import basis_mixes as basis_mixes
from msctbench.simulation.truth import matter_of, truth_in_basis

_MOST_COUNTS = 1e12  # their noise is already below what float32 resolves
_POISSON = Noise()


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


def simulate(
    phantom: Phantom,
    geometry: Beam,
    scanner: Scanner,
    basis: Sequence[Material],
    *,
    realism: Realism = Realism(),
    noise: Noise = _POISSON,
    seed: int = 0,
    model: SpectralModel | None = None,
    told: SpectralModel | ForwardModel | None = None,
    switching: bool = False,
    bowtie: Bowtie | None = None,
    nonidealities: Nonidealities = IDEAL,
    in_tissue: bool = False,
) -> tuple[Scan, Array]:
    """The scan, and the truth as (material, *image_shape) in g/ml.

    `model` is the scanner's true model on the central ray, if not `scanner.model(basis)`. Solvers
    are `told` another one, if given, with the `bowtie` and the true air counts. They know of the
    `nonidealities` only if they are told a whole forward model, as a calibration gives. With
    `switching`, the sources take turns view by view. For `in_tissue`, see `basis_mixes`.
    """
    central = model or scanner.model(basis)
    check_dose(central)
    nonidealities.check(scanner)
    hardware = Hardware(scanner, geometry, bowtie, nonidealities)
    true = hardware.forward_model(central)
    model = true.spectral
    truth = truth_in_basis(phantom, geometry, basis, central, in_tissue)
    if realism.matched:
        primary = model.expected_counts(Projector(geometry).forward(truth))
    else:
        # Scanners are calibrated in air, so the two models agree there.
        air_a_sub_ray = true.air / realism.sub_rays
        primary = _summed_transmission(phantom, hardware, basis, realism) * air_a_sub_ray
    counts = true.recorded(primary)

    electronic = noise.electronic_counts(scanner)
    noise.add_to(counts, electronic, checks.whole("seed", seed, 0))
    if noise.poisson and nonidealities.pileup:
        counts = np.maximum(true.with_true_noise(primary, counts), 0)
    mask = None
    if switching:
        sources = len(scanner.sources)
        source_of_bin = np.arange(model.bins) // (model.bins // sources)
        mask = source_of_bin[:, None] == np.arange(geometry.views) % sources
        mask = _over_rays(mask[:, :, None], geometry)
    if isinstance(told, ForwardModel):
        return Scan(counts, geometry, told.spectral, told.air, mask, electronic, told.stages), truth
    air_scan = true.air if told or nonidealities else None  # at a low current, so without pile-up
    known = told if told and told.varies_by else hardware.nominal(told or central)
    return Scan(counts, geometry, known, air_scan, mask, electronic), truth


def check_dose(model: SpectralModel) -> None:
    if model.air_counts.max() > _MOST_COUNTS:
        raise InputError(
            f"More than {_MOST_COUNTS:g} photons a ray is past the limit. Lower the dose."
        )


def _over_rays(array: Array, geometry: Beam) -> Array:
    """(bin, view, detector), with an axis for a cone's rows."""
    return np.expand_dims(array, tuple(range(2, len(geometry.sinogram_shape))))


def _summed_transmission(
    phantom: Phantom, hardware: Hardware, basis: Sequence[Material], realism: Realism
) -> Array:
    """(bin, *sinogram_shape), added up over each cell's sub-rays."""
    energies = hardware.scanner.fine_energies_kev(realism.sub_energies)
    own = attenuation_table(matter_of(phantom, basis), energies)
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
