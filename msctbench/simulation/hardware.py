"""A scanner as it really is, cell by cell, and the calibration that its owner would make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msctbench.checks import Array
from msctbench.physics.bowtie import Bowtie
from msctbench.physics.calibration import Slabs, calibrate
from msctbench.physics.calibration.scatter_fit import cylinder_transmission, fit_scatter
from msctbench.physics.materials import Material, attenuation_table, material
from msctbench.physics.models.forward import ForwardModel, primary_air, through
from msctbench.physics.models.scatter import Scatter
from msctbench.physics.models.spectral import SpectralModel
from msctbench.physics.models.stage import Stage
from msctbench.physics.scanner import Scanner
from msctbench.projection.geometry import Beam
from msctbench.simulation.nonidealities import IDEAL, Nonidealities

# Every water slab is measured behind every aluminium slab.
_WATER_MM = np.arange(0.0, 401, 50)
_ALUMINIUM_MM = np.array([0.0, 5, 10, 20])
_DENSITIES_G_ML = np.array([1.0, 2.7])
_SLAB_VIEWS = 1000  # are added up for each slab, and for the cylinder
_CYLINDER_SHARE = 0.75  # of the image's side


@dataclass(frozen=True, eq=False)
class Hardware:
    """`scanner` describes the central ray and a cell of unit gain."""

    scanner: Scanner
    geometry: Beam
    bowtie: Bowtie | None = None
    nonidealities: Nonidealities = IDEAL

    def spectra(self, central: Array, energies_kev: Array) -> Array:
        """The central (bin, energy) spectra as they are, or (detector, ...) if the cells differ."""
        spectra = central
        if self.nonidealities.gain:
            changes = self.nonidealities.gain_changes(
                self.scanner, energies_kev, self.geometry.detectors
            )
            spectra = np.maximum(central + changes, 0)
        if self.bowtie:
            distances_mm = self.geometry.lines()[1].ravel()
            spectra = self.bowtie.filtered(spectra, energies_kev, distances_mm)
        return spectra

    def model(self, central: SpectralModel) -> SpectralModel:
        """The model of every cell, before scatter and pile-up."""
        if not (self.bowtie or self.nonidealities.gain):
            return central
        assert central.energies_kev is not None
        spectra = self.spectra(central.spectra, central.energies_kev)
        return replace(central, spectra=spectra, varies_by="detector")

    def nominal(self, central: SpectralModel) -> SpectralModel:
        """The model from the data sheet, which knows the bow-tie and nothing else."""
        return replace(self, nonidealities=IDEAL).model(central)

    @property
    def stages(self) -> list[Stage]:
        return self.nonidealities.stages(self.scanner, self.geometry)

    def slabs(self, rng: np.random.Generator | None) -> Slabs:
        """Slabs that are equally thick along every ray, in a beam too narrow to scatter.

        Their signals are sums over views, so that their size tells the fit their noise.
        """
        materials = [material("water"), material("aluminium")]
        thickness_mm = np.array([(w, a) for w in _WATER_MM for a in _ALUMINIUM_MM])
        energies = self.scanner.energies_kev
        per_mm = attenuation_table(materials, energies) * _DENSITIES_G_ML
        spectra = self.spectra(self.scanner.spectra(energies), energies)
        primary = np.einsum("...be,es->bs...", spectra, np.exp(-per_mm @ thickness_mm.T))
        stages = [stage for stage in self.stages if not isinstance(stage, Scatter)]
        signals = _summed_over_views(through(stages, primary, primary[:, :1])[-1].T, rng)
        return Slabs(materials, _DENSITIES_G_ML, thickness_mm, signals)

    def calibrated(
        self, nominal: Scanner, basis: Sequence[Material], rng: np.random.Generator | None
    ) -> ForwardModel:
        """What slabs, an air scan and a water cylinder give, starting from a `nominal` scanner."""
        calibration = calibrate(nominal, self.slabs(rng))
        fitted = calibration.model(basis)
        fitted = replace(fitted, spectra=fitted.spectra / _SLAB_VIEWS)
        if not fitted.varies_by:
            fitted = self.nominal(fitted)
        stages = [stage.rescaled(1 / _SLAB_VIEWS) for stage in calibration.stages]
        true = self.forward_model(self.scanner.model(basis))
        model = ForwardModel(fitted, primary_air(stages, true.recorded(true.air)), stages)
        if not self.nonidealities.scatter:
            return model
        diameter_mm = _CYLINDER_SHARE * self.geometry.side * self.geometry.pixel_mm
        primary = true.air * cylinder_transmission(true.spectral, self.geometry, diameter_mm)
        view = _summed_over_views(true.recorded(primary)[:, 0], rng) / _SLAB_VIEWS
        scatter = fit_scatter(model, self.geometry, diameter_mm, view).stage
        return replace(model, stages=[scatter, *stages])

    def forward_model(self, central: SpectralModel) -> ForwardModel:
        """The true one."""
        model = self.model(central)
        air = model.air_counts_like(1 + len(self.geometry.sinogram_shape))
        return ForwardModel(model, air, self.stages)


def _summed_over_views(means: Array, rng: np.random.Generator | None) -> Array:
    return _SLAB_VIEWS * means if rng is None else rng.poisson(_SLAB_VIEWS * means)
