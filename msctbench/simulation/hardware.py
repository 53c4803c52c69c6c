"""A scanner as it really is, cell by cell, and the calibration that its owner would make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msctbench.checks import Array
from msctbench.physics.bowtie import Bowtie
from msctbench.physics.calibration import Slabs, calibrate
from msctbench.physics.materials import Material, attenuation_table, material
from msctbench.physics.models.spectral import SpectralModel
from msctbench.physics.scanner import Scanner
from msctbench.projection.geometry import Beam
from msctbench.simulation.flaws import NO_FLAWS, Flaws

# Every water slab is measured behind every aluminium slab.
_WATER_MM = np.arange(0.0, 401, 50)
_ALUMINIUM_MM = np.array([0.0, 5, 10, 20])
_DENSITIES_G_ML = np.array([1.0, 2.7])
_SLAB_VIEWS = 1000  # are added up for each slab


def axis_cell_mm(geometry: Beam) -> tuple[float, ...]:
    """The central cell's (width,) or (height, width), as seen at the axis of rotation."""
    magnification = getattr(geometry, "source_detector_mm", 1) / getattr(
        geometry, "source_origin_mm", 1
    )
    sizes = {"row": getattr(geometry, "row_mm", 0), "detector": geometry.detector_mm}
    return tuple(sizes[axis] / magnification for axis in geometry.sinogram_axes[1:])


@dataclass(frozen=True, eq=False)
class Hardware:
    """`scanner` describes the central ray and a cell of unit gain."""

    scanner: Scanner
    geometry: Beam
    bowtie: Bowtie | None = None
    flaws: Flaws = NO_FLAWS

    def spectra(self, central: Array, energies_kev: Array) -> Array:
        """The central (bin, energy) spectra as they are, or (detector, ...) if the cells differ."""
        spectra = central
        if self.flaws.gain:
            changes = self.flaws.gain_changes(self.scanner, energies_kev, self.geometry.detectors)
            spectra = np.maximum(central + changes, 0)
        if self.bowtie:
            distances_mm = self.geometry.lines()[1].ravel()
            spectra = self.bowtie.filtered(spectra, energies_kev, distances_mm)
        return spectra

    def model(self, central: SpectralModel) -> SpectralModel:
        """The model of every cell, before scatter and pile-up."""
        if not (self.bowtie or self.flaws.gain):
            return central
        assert central.energies_kev is not None
        spectra = self.spectra(central.spectra, central.energies_kev)
        return replace(central, spectra=spectra, varies_by="detector")

    def nominal(self, central: SpectralModel) -> SpectralModel:
        """The model from the data sheet, which knows the bow-tie and none of the flaws."""
        return replace(self, flaws=NO_FLAWS).model(central)

    def recorded(self, primary: Array, air: Array) -> Array:
        """The mean counts (bin, view, ...) for these unscattered ones."""
        arriving = self.flaws.scattered(primary, air, axis_cell_mm(self.geometry))
        return self.flaws.piled_up(arriving, self.scanner)

    def slabs(self, rng: np.random.Generator | None) -> Slabs:
        """Slabs that cover the whole beam, and are equally thick along every ray.

        Their signals are sums over views, so that their size tells the fit their noise.
        """
        materials = [material("water"), material("aluminium")]
        thickness_mm = np.array([(w, a) for w in _WATER_MM for a in _ALUMINIUM_MM])
        energies = self.scanner.energies_kev
        per_mm = attenuation_table(materials, energies) * _DENSITIES_G_ML
        spectra = self.spectra(self.scanner.spectra(energies), energies)
        primary = np.einsum("...be,es->bs...", spectra, np.exp(-per_mm @ thickness_mm.T))
        arriving = self.flaws.scattered(primary, primary[:, :1])
        recorded = self.flaws.piled_up(arriving, self.scanner)
        recorded[:, 0] = primary[:, 0]  # air is measured at a low current
        signals = _SLAB_VIEWS * recorded.T
        if rng is not None:
            signals = rng.poisson(signals)
        return Slabs(materials, _DENSITIES_G_ML, thickness_mm, signals)

    def calibrated(
        self, nominal: Scanner, basis: Sequence[Material], rng: np.random.Generator | None
    ) -> SpectralModel:
        """The model that a fit to the slabs gives, starting from a `nominal` scanner."""
        model = calibrate(nominal, self.slabs(rng)).model(basis)
        return replace(model, spectra=model.spectra / _SLAB_VIEWS)
