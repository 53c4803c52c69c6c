"""Scanners: effective spectra on any energy grid, and the spectral model that follows."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.detector import Counter, bin_responses, integrating_unit_kev
from msctbench.physics.grids import cell_edges, overlaps
from msctbench.physics.materials import Material, attenuation_table
from msctbench.physics.models.spectral import SpectralModel
from msctbench.physics.sensor import Layer, absorbed_shares
from msctbench.physics.tube import Tube


@dataclass(frozen=True, eq=False)
class TabulatedSource:
    """`photons` (energy,) a ray in the cells around `energies_kev`."""

    energies_kev: Array
    photons: Array

    def spectrum(self, energies_kev: Array) -> Array:
        return overlaps(cell_edges(self.energies_kev), cell_edges(energies_kev)) @ self.photons


@dataclass(frozen=True, eq=False)
class Scanner:
    """Sources, each seen by a `counter` with `thresholds_kev`, or else by an integrating detector.

    The detector absorbs what its `layers` do; with none, every photon. The bins run through the
    thresholds, then the layers, then the sources. `dose` scales all sources. Solvers work on the
    grid `energies_kev`.
    """

    sources: Sequence[Tube | TabulatedSource]
    energies_kev: Array
    counter: Counter | None = None
    thresholds_kev: Sequence[float] = ()
    dose: float = 1.0
    layers: Sequence[Layer] = ()

    def __post_init__(self) -> None:
        checks.positive("dose", self.dose)
        if not self.sources:
            raise InputError("A scanner needs at least one tube.")
        if self.counter is None and len(self.thresholds_kev):
            raise InputError("An integrating detector has no thresholds. Remove thresholds_kev.")

    def incident(self, energies_kev: Array) -> Array:
        """(source, energy) photons a ray."""
        return self.dose * np.stack([source.spectrum(energies_kev) for source in self.sources])

    def responses(self, energies_kev: Array) -> Array:
        """(bin of one source, energy) counts per photon; for an integrating detector, keV."""
        if self.counter is None:
            per_absorbed = energies_kev[None, :]
        else:
            per_absorbed = bin_responses(self.counter, energies_kev, self.thresholds_kev)
        absorbed = absorbed_shares(self.layers, energies_kev)
        return (absorbed[:, None, :] * per_absorbed).reshape(-1, len(energies_kev))

    def spectra(self, energies_kev: Array) -> Array:
        """The effective spectra S, (bin, energy)."""
        spectra = self.incident(energies_kev)[:, None, :] * self.responses(energies_kev)
        return spectra.reshape(-1, len(energies_kev)) / self.kev_per_count[:, None]

    @functools.cached_property
    def kev_per_count(self) -> Array:
        """(bin,) the energy that one count of an integrating detector stands for; else 1."""
        grid = self.energies_kev
        absorbed = absorbed_shares(self.layers, grid)
        if self.counter is not None:
            return np.ones(len(self.sources) * len(absorbed) * len(self.thresholds_kev))
        photons = (self.incident(grid)[:, None, :] * absorbed).reshape(-1, len(grid))
        if not photons.any(axis=1).all():
            raise InputError("The detector, or a layer of it, absorbs no photon. Check its sensor.")
        return np.array([integrating_unit_kev(row, grid) for row in photons])

    def model(self, materials: Sequence[Material]) -> SpectralModel:
        """The model of these basis materials, with images in g/ml."""
        grid = self.energies_kev
        names = [material.name for material in materials]
        return SpectralModel(self.spectra(grid), attenuation_table(materials, grid), names, grid)

    def fine_energies_kev(self, parts: int) -> Array:
        """The grid with each cell cut into `parts`. A table knows nothing finer than its own."""
        if not all(isinstance(source, Tube) for source in self.sources):
            return self.energies_kev
        edges = cell_edges(self.energies_kev)
        return (
            edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(parts) + 0.5) / parts
        ).ravel()

    def miscalibrated(self, kvp: float, aluminium_mm: float, threshold_kev: float) -> "Scanner":
        """The scanner with these errors added to its voltages, filtration and thresholds."""

        def shift(source: Tube | TabulatedSource) -> Tube | TabulatedSource:
            if not (kvp or aluminium_mm):
                return source
            if not isinstance(source, Tube):
                raise InputError("A tabulated spectrum has no voltage or filter to miscalibrate.")
            filters = {**source.filters_mm, "Al": source.filters_mm.get("Al", 0) + aluminium_mm}
            return replace(source, kvp=source.kvp + kvp, filters_mm=filters)

        thresholds = [threshold + threshold_kev for threshold in self.thresholds_kev]
        return replace(self, sources=[*map(shift, self.sources)], thresholds_kev=thresholds)
