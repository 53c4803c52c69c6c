"""The thresholds, voltages and filters that minimise a material's Cramér-Rao bound at equal dose.

The object is a sample of its rays. The cost is the mean, over them, of the least variance of the
material's line integral, to which the variance in its map is proportional. Dose is the energy that
the object takes out of the beam.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from msctbench.checks import Array
from msctbench.physics.bowtie import Bowtie
from msctbench.physics.materials import Material, attenuation_table
from msctbench.physics.scanner import Scanner, TabulatedSource
from msctbench.physics.sensor import absorbed_shares, slab
from msctbench.physics.tube import Tube

# Filtering costs no dose, only tube power, so it would have no end. A filter must pass one of
# these shares of the beam's energy.
_FILTER_PASSES = (0.7, 0.5, 0.35, 0.2)
_DOSE_FACTORS = (0.5, 0.7, 0.85, 1.18, 1.4, 2.0)  # by which one tube's share may change in a step
_NARROWEST_BIN_KEV = 4  # no counter resolves less, and narrower bins may get no photons
_GAIN = 1e-4  # a change must lower the cost by this share


@dataclass(frozen=True, eq=False)
class Rays:
    """The object: `integrals` (material, ray) of `basis`, in mm g/ml.

    `distances_mm` (ray,), from the centre of rotation, say where each crosses the `bowtie`.
    """

    basis: Sequence[Material]
    integrals: Array
    distances_mm: Array
    bowtie: Bowtie | None = None


class Beam(NamedTuple):
    """One tube's setting. Its share of the dose is in proportion to `dose_weight`."""

    kvp: float
    dose_weight: float
    added_filter: str = ""
    filter_pass: float = 1.0  # the share of the beam's energy that the added filter lets through


class Setting(NamedTuple):
    beams: tuple[Beam, ...]
    thresholds_kev: tuple[float, ...]


class Designer:
    """Searches the settings of `scanner` for the least variance of the basis's `material`th."""

    def __init__(self, scanner: Scanner, rays: Rays, material: int, most_kvp: float) -> None:
        grid = scanner.energies_kev
        step = grid[-1] - grid[-2]
        self.energies_kev = np.concatenate(
            [grid, np.arange(grid[-1] + step, most_kvp + step, step)]
        )
        self._scanner = replace(scanner, energies_kev=self.energies_kev)
        self._material = material
        self._attenuation = attenuation_table(rays.basis, self.energies_kev)
        entering = np.ones((len(rays.distances_mm), len(self.energies_kev)))
        if rays.bowtie:
            entering = rays.bowtie.filtered(entering[:1], self.energies_kev, rays.distances_mm)[
                :, 0
            ]
        depths = np.maximum(rays.integrals.T @ self._attenuation.T, 0)
        self._passing = entering * np.exp(-depths)  # (ray, energy)
        self._kev_absorbed = self.energies_kev * (entering - self._passing).mean(axis=0)
        self._spectra: dict[tuple[int, float], Array] = {}
        doses = self._scanner.incident(self.energies_kev) @ self._kev_absorbed
        self._dose_kev = doses.sum()
        beams = [
            Beam(getattr(source, "kvp", np.nan), dose / self._dose_kev)
            for source, dose in zip(scanner.sources, doses, strict=True)
        ]
        self.present = Setting(tuple(beams), tuple(scanner.thresholds_kev))

    def scanner(self, setting: Setting) -> Scanner:
        """With this setting, and the photons that give the present scanner's dose."""
        sources = []
        for index, (beam, photons) in enumerate(
            zip(setting.beams, self._incident(setting), strict=True)
        ):
            source = self._scanner.sources[index]
            if isinstance(source, Tube):
                filters = dict(source.filters_mm)
                if beam.added_filter:
                    filters[beam.added_filter] = filters.get(beam.added_filter, 0) + self.filter_mm(
                        index, beam
                    )
                source = replace(source, kvp=beam.kvp, filters_mm=filters, photons=photons.sum())
            else:
                source = TabulatedSource(self.energies_kev, photons)
            sources.append(source)
        return replace(
            self._scanner, sources=sources, thresholds_kev=setting.thresholds_kev, dose=1.0
        )

    def variances(self, setting: Setting) -> Array:
        """(material,) in (mm g/ml)²: the mean over the rays of the Cramér-Rao bound."""
        sources = [
            TabulatedSource(self.energies_kev, photons) for photons in self._incident(setting)
        ]
        scanner = replace(
            self._scanner, sources=sources, thresholds_kev=setting.thresholds_kev, dose=1.0
        )
        return _mean_bound(_fisher(self._moments(scanner.spectra(self.energies_kev))).sum(axis=0))

    def cost(self, setting: Setting) -> float:
        return float(self.variances(setting)[self._material])

    def best(
        self,
        start: Setting,
        thresholds: bool,
        kvps: Sequence[float] = (),
        filters: Sequence[str] = (),
    ) -> Setting:
        """By descent over one tube's setting at a time, each with its own best `thresholds`."""
        best = start
        if thresholds:
            best = min(self.best_thresholds(start), self._from_even_bins(start), key=self.cost)
        while True:
            before = self.cost(best)
            for index in range(len(best.beams)):
                best = self._best_beam(best, index, self.at_voltages(best, index, kvps), thresholds)
                best = self._best_beam(
                    best, index, _filtered(best.beams[index], filters), thresholds
                )
                if len(best.beams) > 1 and (kvps or filters):
                    best = self._best_beam(best, index, _dosed(best.beams[index]), thresholds)
            if not self.cost(best) < (1 - _GAIN) * before:
                return best

    def best_thresholds(self, setting: Setting) -> Setting:
        """Each in turn goes to its best whole keV above the lowest, which noise sets and stays."""
        count = len(setting.thresholds_kev)
        if count < 2:
            return setting
        steps_kev, above = self._moments_above(setting)
        if len(steps_kev) <= count * _NARROWEST_BIN_KEV:
            return setting
        places = np.round(np.subtract(setting.thresholds_kev, steps_kev[0])).astype(int)
        # The last entry of `above` is empty, and closes the highest bin.
        places = np.append(
            places.clip(max=len(steps_kev) - _NARROWEST_BIN_KEV * np.arange(count, 0, -1)),
            len(steps_kev),
        )
        least = np.inf
        for _ in range(10 * count):
            before = least
            for k in range(1, count):
                others = np.delete(places, k)
                trials = np.flatnonzero(
                    np.abs(np.arange(len(steps_kev))[:, None] - others).min(axis=1)
                    >= _NARROWEST_BIN_KEV
                )
                if not len(trials):
                    continue
                # A threshold may land in any bin, which it then splits.
                split = np.searchsorted(others, trials) - 1
                bins = _fisher(above[others[:-1]] - above[others[1:]])
                halves = _fisher(above[others[split]] - above[trials]) + _fisher(
                    above[trials] - above[others[split + 1]]
                )
                fisher = (bins.sum(axis=0) - bins[split] + halves).sum(axis=1)
                costs = _mean_bound(fisher)[:, self._material]
                places, least = np.sort(np.append(others, trials[costs.argmin()])), costs.min()
            if not least < (1 - _GAIN) * before:
                break
        found = setting._replace(thresholds_kev=tuple(steps_kev[places[:-1]].tolist()))
        return min(found, setting, key=self.cost)

    def filter_mm(self, index: int, beam: Beam) -> float:
        """The thickness of the beam's added filter, to two digits."""
        energy = self._spectrum(index, beam.kvp) * self.energies_kev
        per_mm = slab(beam.added_filter, 1.0).optical_depth(self.energies_kev)

        def excess(mm: float) -> float:
            return float(energy @ np.exp(-per_mm * mm) - beam.filter_pass * energy.sum())

        return float(f"{optimize.brentq(excess, 0, 1e5):.2g}")

    def at_voltages(self, setting: Setting, index: int, kvps: Sequence[float]) -> list[Beam]:
        """The `index`th beam at each of the voltages that its tube can have."""
        least_kev = getattr(self._scanner.sources[index], "least_kev", 0)
        return [setting.beams[index]._replace(kvp=kvp) for kvp in kvps if kvp > least_kev + 1]

    def _best_beam(
        self, setting: Setting, index: int, beams: Sequence[Beam], thresholds: bool
    ) -> Setting:
        trials = [with_beam(setting, index, beam) for beam in beams]
        return min(
            [setting, *(map(self.best_thresholds, trials) if thresholds else trials)], key=self.cost
        )

    def _from_even_bins(self, setting: Setting) -> Setting:
        """A second start, from bins of equal counts."""
        if len(setting.thresholds_kev) < 2:
            return setting
        steps_kev, above = self._moments_above(setting)
        counts = above[:-1, ..., 0].sum(axis=(1, 2))
        shares = np.linspace(1, 0, len(setting.thresholds_kev), endpoint=False)
        even = np.unique(steps_kev[np.abs(counts[:, None] - counts[0] * shares).argmin(axis=0)])
        return (
            self.best_thresholds(setting._replace(thresholds_kev=tuple(even)))
            if len(even) == len(shares)
            else setting
        )

    def _spectrum(self, index: int, kvp: float) -> Array:
        source = self._scanner.sources[index]
        if not isinstance(source, Tube):
            return source.spectrum(self.energies_kev)
        if (index, kvp) not in self._spectra:
            self._spectra[index, kvp] = replace(source, kvp=kvp).spectrum(self.energies_kev)
        return self._spectra[index, kvp]

    def _incident(self, setting: Setting) -> Array:
        """(source, energy) photons on the central ray, at the present dose."""
        total = sum(beam.dose_weight for beam in setting.beams)
        incident = []
        for index, beam in enumerate(setting.beams):
            photons = self._spectrum(index, beam.kvp)
            if beam.added_filter:
                added = slab(beam.added_filter, self.filter_mm(index, beam))
                photons = photons * np.exp(-added.optical_depth(self.energies_kev))
            dose_kev = self._dose_kev * beam.dose_weight / total
            incident.append(photons * dose_kev / (photons @ self._kev_absorbed))
        return np.stack(incident)

    def _moments(self, spectra: Array) -> Array:
        """(..., energy) -> (..., ray, 1 + material): the counts, and their slopes in z."""
        factors = np.column_stack([np.ones(len(self._attenuation)), self._attenuation])
        return np.tensordot(spectra, self._passing.T[:, :, None] * factors[:, None, :], 1)

    def _moments_above(self, setting: Setting) -> tuple[Array, Array]:
        """Thresholds 1 keV apart, and `_moments` above each: (threshold + 1, channel, ray, ...)."""
        assert self._scanner.counter is not None
        incident = self._incident(setting)
        top_kev = self.energies_kev[incident.any(axis=0)].max()
        steps_kev = np.arange(
            setting.thresholds_kev[0], max(top_kev, setting.thresholds_kev[0] + 1)
        )
        counted = self._scanner.counter.counts_above(self.energies_kev, steps_kev)
        absorbed = absorbed_shares(self._scanner.layers, self.energies_kev)
        channels = (incident[:, None] * absorbed).reshape(-1, len(self.energies_kev))
        return steps_kev, self._moments(np.vstack([counted, 0 * counted[0]])[:, None] * channels)


def with_beam(setting: Setting, index: int, beam: Beam) -> Setting:
    return setting._replace(beams=(*setting.beams[:index], beam, *setting.beams[index + 1 :]))


def _filtered(beam: Beam, filters: Sequence[str]) -> list[Beam]:
    choices = [("", 1.0), *itertools.product(filters, _FILTER_PASSES)] if filters else []
    return [beam._replace(added_filter=name, filter_pass=share) for name, share in choices]


def _dosed(beam: Beam) -> list[Beam]:
    return [beam._replace(dose_weight=beam.dose_weight * factor) for factor in _DOSE_FACTORS]


def _fisher(moments: Array) -> Array:
    """(..., 1 + material) -> (..., material, material), for Poisson counts."""
    counts, slopes = moments[..., :1], moments[..., 1:]
    scaled = np.where(counts > 1e-12, slopes / np.sqrt(np.maximum(counts, 1e-12)), 0)
    return scaled[..., :, None] * scaled[..., None, :]


def _mean_bound(fisher: Array) -> Array:
    """(..., ray, material, material) -> (..., material). A singular matrix gives a huge bound."""
    ridge = 1e-13 * np.einsum("...mm->...m", fisher) + 1e-100
    inverse = np.linalg.inv(fisher + ridge[..., None] * np.eye(fisher.shape[-1]))
    return np.abs(np.einsum("...mm->...m", inverse)).mean(axis=-2)
