"""Calibration: each bin's effective spectrum, fitted to measurements through known slabs."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.calibration.scanner_family import Family, around_scanner, around_spectra
from msctbench.physics.calibration.slab_fit import SMOOTH_GROUPS, Fit, SlabFit, smooth_spreads
from msctbench.physics.calibration.slabs import Slabs, by_cell
from msctbench.physics.grids import cell_edges
from msctbench.physics.materials import Material, attenuation_table
from msctbench.physics.models.floor import Floor
from msctbench.physics.models.forward import primary_air, through
from msctbench.physics.models.pileup import PileUp
from msctbench.physics.models.spectral import SpectralModel
from msctbench.physics.models.stage import Stage
from msctbench.physics.scanner import Scanner

# First guesses of the smooth corrections, as standard deviations of their logarithm.
_COMMON_SMOOTH = 0.1
_OWN_SMOOTH = 0.03
_FREE_LOG_AIR = 10.0  # the gain of a bin is unknown
_CELL_GROUPS = ("aluminium_mm", "threshold_kev", "own_threshold_kev", *SMOOTH_GROUPS)
_ITERATIONS = 40
_CELL_ITERATIONS = 15
_TRIAL_ITERATIONS = 14  # a stage that is there shows by then; one that is not fades for ever
_CELLS_AT_ONCE = 128
_VOLTAGE_ROOM = 1.07  # the grid must hold a tube whose voltage is this much higher
_FOLDS = 6  # each costs a whole fit
_MOST_TRANSMISSION = 1.5  # signals up to here are relative to air, and no counts
_POOR_FIT = 0.03  # error of a signal, beyond its counting noise
# A stage is kept if it makes the slabs this much more likely, as a logarithm, and changes some
# signal by this share. Its first guess is small, so that the fit starts near the plain one.
_LEAST_EVIDENCE = 8.0
_LEAST_EFFECT = 0.005
_FIRST_FLOOR = 1e-3
_FIRST_LOAD = 0.1
_NEAR_SATURATION = 0.7  # pulses a dead time; at 1, a paralysable counter's counts turn round
_OTHER_CURRENTS = (0.02, 4.0)  # a scan's tube current over the slabs'
_SAME_CURRENT = 0.01  # the bins' shares of two air scans differ by this much anyway
_FAR_OFF = 4.0  # prior standard deviations


@dataclass(frozen=True, eq=False)
class Calibration:
    """Fitted `spectra` ([detector,] bin, energy), in the unit of the slabs' signals.

    Signals relative to air keep the totals of the `nominal` spectra (bin, energy). Errors are
    log(model / measured), as ([detector,] slab, bin), and NaN where there is no signal.
    `densities_g_ml` are as fitted. `deviations` (n, bin, energy) are independent errors of the
    spectra, relative to their totals, and `cell_deviations` the further ones of a typical cell.
    `stages` are the floor and the pile-up that the slabs show; the spectra are those before them.
    """

    slabs: Slabs
    scanner: Scanner | SpectralModel
    energies_kev: Array
    nominal: Array
    spectra: Array
    densities_g_ml: Array
    deviations: Array
    is_far_from_nominal: bool
    stages: tuple[Stage, ...] = ()
    cell_deviations: Array | None = None

    @property
    def error(self) -> Array:
        return self._error(self.spectra, self.densities_g_ml, self.stages)

    @property
    def nominal_error(self) -> Array:
        """Of the nominal spectra, with the measured air."""
        gains = self.slabs.air / self.nominal.sum(axis=1)
        return self._error(gains[..., None] * self.nominal, self.slabs.densities_g_ml)

    @functools.cached_property
    def left_out_error(self) -> Array:
        """Of fits from scratch, each without a few of the slabs. Air is never left out."""
        slabs = self.slabs
        kinds = np.unique(slabs.mean_thickness_mm, axis=0, return_inverse=True)[1].ravel()
        folds = np.where(slabs.is_air, -1, kinds % _FOLDS)  # repeats of a slab leave together
        error = np.full(slabs.signals.shape, np.nan)
        for fold in np.unique(folds[folds >= 0]):
            out = (folds == fold)[:, None]
            fit = calibrate(self.scanner, replace(slabs, signals=slabs.signals * ~out))
            error = np.where(out, self._error(fit.spectra, fit.densities_g_ml, fit.stages), error)
        return error

    @property
    def warnings(self) -> tuple[str, ...]:
        """Signs that the table, or the nominal scanner, is wrong."""
        found = []
        error = np.ma.masked_invalid(by_cell(self.error)).mean(axis=0).filled(0)
        counting_noise = 1 / np.sqrt(np.maximum(self.slabs.mean_signals, 1e-12))
        excess = np.abs(error) - 4 * counting_noise
        if excess.max() > _POOR_FIT:
            slab, b = np.unravel_index(excess.argmax(), excess.shape)
            found.append(
                f"No spectrum explains the calibration: behind {self.slabs.label(int(slab))}, "
                f"the fit of bin {b + 1} is {100 * np.expm1(error[slab, b]):+.1f} % off. Check the "
                "thicknesses, densities and dark signal; scatter from the slabs also does this."
            )
        for stage in self.stages:
            if (
                isinstance(stage, PileUp)
                and stage.paralysable
                and stage.load(self.air).max() > _NEAR_SATURATION
            ):
                found.append(
                    f"The slabs show {stage.describe(self.air)}. So near to saturation, the counts "
                    "of bright rays say little about their rate. Lower the tube current."
                )
        if self.is_far_from_nominal:
            found.append(
                "The calibrated scanner is far from the nominal one. Check the order of the bins, "
                "the voltage, filters and thresholds, and the slabs' materials and units."
            )
        return tuple(found)

    def _error(self, spectra: Array, densities_g_ml: Array, stages: Sequence[Stage] = ()) -> Array:
        measured = self.slabs.signals
        attenuation = attenuation_table(self.slabs.materials, self.energies_kev)
        passing = np.exp(-(self.slabs.thickness_mm * densities_g_ml) @ attenuation.T)
        primary = by_cell(passing @ spectra.swapaxes(-1, -2))
        air = by_cell(spectra).sum(axis=-1)[:, None]
        modelled = through(stages, primary.T, air.T)[-1].T.reshape(measured.shape)
        return np.log(
            np.where(modelled > 0, modelled, np.nan) / np.where(measured > 0, measured, np.nan)
        )

    def model(self, basis: Sequence[Material]) -> SpectralModel:
        """The calibrated model of these basis materials, with images in g/ml."""
        attenuation = attenuation_table(basis, self.energies_kev)
        names = [entry.name for entry in basis]
        varies_by = "detector" if self.spectra.ndim == 3 else None
        errors = self.deviations, self.cell_deviations
        return SpectralModel(
            self.spectra, attenuation, names, self.energies_kev, varies_by, *errors
        )

    @property
    def air(self) -> Array:
        """(bin, 1, cell or 1): the fitted signals without an object, before the stages."""
        return by_cell(self.spectra).sum(axis=-1).T[:, None]

    def stages_of_scan(self, air: Array | None) -> tuple[Stage, ...]:
        """The `stages` for a scan whose recorded air counts are `air` (bin, ..., detector).

        Its exposure may differ from the slabs'. So may its tube current, which shows in how
        pile-up has shared the air counts out among the bins.
        """
        if air is None or not any(isinstance(stage, PileUp) for stage in self.stages):
            return self.stages
        rates = np.concatenate([[1], np.geomspace(*_OTHER_CURRENTS, 200)])
        primary = np.outer(_in_bright_cells(self.air), rates)
        recorded = through(self.stages, primary, primary)[-1]
        log_ratios = np.log(_in_bright_cells(air)[:, None] / recorded)
        misfit = log_ratios.std(axis=0)
        is_other = misfit[0] > max(_SAME_CURRENT, 2 * misfit.min())
        exposure = np.exp(log_ratios[:, misfit.argmin() if is_other else 0].mean())
        return tuple(stage.rescaled(float(exposure)) for stage in self.stages)

    @property
    def mean_spectra(self) -> Array:
        """(bin, energy), over the detector."""
        return by_cell(self.spectra).mean(axis=0)

    @property
    def slab_water_mm(self) -> Array:
        """(slab, bin): the thickness of water that attenuates as each slab does."""
        attenuation = attenuation_table(self.slabs.materials, self.energies_kev)
        passing = np.exp(-(self.slabs.mean_thickness_mm * self.densities_g_ml) @ attenuation.T)
        return self.water_mm(passing @ self.mean_spectra.T / self.mean_spectra.sum(axis=1))

    @property
    def thickest_slab_mm(self) -> float:
        """In mm of water: the median of what the bins say."""
        return float(np.median(self.slab_water_mm, axis=1).max())

    def uncertainty(self, basis: Sequence[Material], water_mm: float) -> Array:
        """(material,) the relative standard deviation that the fit leaves in a concentration.

        It is that of a little more of the material on a ray through `water_mm`.
        """
        attenuation = attenuation_table(basis, self.energies_kev)
        passing = np.exp(-water_mm * attenuation_table(["water"], self.energies_kev)[:, 0])
        counts = self.mean_spectra @ passing
        slopes = (self.mean_spectra * passing) @ attenuation / counts[:, None]
        changes = self.deviations * self.mean_spectra.sum(axis=1, keepdims=True) * passing
        errors = changes @ attenuation - changes.sum(axis=2, keepdims=True) * slopes
        weights = np.sqrt(counts)[:, None]
        misread = np.linalg.pinv(weights * slopes) @ (errors / weights)
        return np.linalg.norm(np.einsum("nmm->nm", misread), axis=0)

    def water_mm(self, transmission: Array) -> Array:
        """The thickness of water that lets each share (..., bin) of a bin's signal through."""
        depths_mm = np.linspace(0, 1000, 501)
        water = attenuation_table(["water"], self.energies_kev)[:, 0]
        passing = self.mean_spectra @ np.exp(-np.outer(water, depths_mm))
        logs = np.log(passing[:, :1] / np.maximum(passing, 1e-300))
        wanted = -np.log(np.maximum(transmission, 1e-300))
        found = [np.interp(wanted[..., b], curve, depths_mm) for b, curve in enumerate(logs)]
        return np.stack(found, axis=-1)


def calibrate(nominal: Scanner | SpectralModel, slabs: Slabs) -> Calibration:
    """Fits the spectra of a `nominal` scanner, or of a model that has its energies, to `slabs`."""
    energies, spectra, families = _starting_point(nominal)
    if slabs.signals.shape[-1] != len(spectra):
        raise InputError(
            f"The slabs have {slabs.signals.shape[-1]} bins, and the scanner has {len(spectra)}."
        )
    if slabs.air.max() <= _MOST_TRANSMISSION:
        air = slabs.air[slabs.live_cells].mean(axis=0)
        slabs = replace(slabs, signals=slabs.signals * (spectra.sum(axis=1) / air))
    attenuation = attenuation_table(slabs.materials, energies)
    fits = [_fit_mean(family, slabs, attenuation) for family in families]
    likeliest = int(np.argmax([fit.log_evidence for fit in fits]))
    brightest = slabs.brightest()
    if stages := _stages_shown(families[likeliest], fits[likeliest], brightest, attenuation):
        fits = [_fit_mean(family, brightest, attenuation, stages) for family in families]
    evidence = np.array([fit.log_evidence for fit in fits])
    family, best = families[evidence.argmax()], fits[evidence.argmax()]
    cell_deviations = None
    if slabs.signals.ndim == 3:
        fitted, cell_deviations = _fit_cells(family, best, slabs, attenuation)
    elif stages:  # they were fitted together with one family's spectra
        fitted = best.spectra[0]
    else:  # each family counts by how well it explains the slabs
        weights = np.exp(evidence - evidence.max())
        fitted = np.average([fit.spectra[0] for fit in fits], axis=0, weights=weights)
    densities = slabs.densities_g_ml * np.exp(best.parameters["density"][0])
    is_far = any(
        (np.abs(best.parameters[name]) > _FAR_OFF * spread).any()
        for name, spread in family.spreads.items()
    )
    return Calibration(
        slabs, nominal, energies, spectra, fitted, densities, best.deviations, is_far, best.stages,
        cell_deviations,
    )  # fmt: skip


def _in_bright_cells(air: Array) -> Array:
    """(bin,): the mean over the brightest fifth of the rays."""
    rays = np.nan_to_num(air.reshape(len(air), -1))
    totals = rays.sum(axis=0)
    return rays[:, totals >= np.quantile(totals, 0.8)].mean(axis=1)


def _starting_point(nominal: Scanner | SpectralModel) -> tuple[Array, Array, list[Family]]:
    """The grid, with room for a higher voltage; the nominal spectra on it; and the families."""
    grid = nominal.energies_kev
    if grid is None:
        raise InputError("To be calibrated, a model needs its energies_kev.")
    given = nominal.spectra(grid) if isinstance(nominal, Scanner) else nominal.spectra
    spectra = by_cell(given).mean(axis=0)
    if not spectra.any(axis=1).all():
        raise InputError("A bin of the nominal scanner gets no photons. Check its thresholds.")
    step = np.diff(cell_edges(grid))[-1]
    top = min(_VOLTAGE_ROOM * grid[spectra.any(axis=0)][-1], 800 - step)
    energies = np.concatenate([grid, np.arange(grid[-1] + step, top, step)])
    spectra = np.pad(spectra, ((0, 0), (0, len(energies) - len(grid))))
    if isinstance(nominal, Scanner):
        return energies, spectra, around_scanner(nominal, energies)
    return energies, spectra, around_spectra(spectra, energies)


def _spreads(family: Family, slabs: Slabs) -> dict[str, Array]:
    bins = slabs.signals.shape[-1]
    return {
        **family.spreads,
        **smooth_spreads(bins, _COMMON_SMOOTH, _OWN_SMOOTH),
        "log_air": np.full(bins, _FREE_LOG_AIR),
        "density": np.asarray(slabs.density_doubts),
    }


def _stages_shown(
    family: Family, plain: Fit, slabs: Slabs, attenuation: Array
) -> tuple[Stage, ...]:
    """Adds the stage that explains most, for as long as one explains enough."""
    best = _fit_mean(family, slabs, attenuation, start=plain)
    candidates = _first_guesses(family, slabs.air[0])
    while candidates:
        fits = []
        for stage in candidates:
            stages = sorted([*best.stages, stage], key=lambda own: isinstance(own, PileUp))
            fits.append((_fit_mean(family, slabs, attenuation, stages, best), stage.name))
        fit, name = max(fits, key=lambda tried: tried[0].log_evidence)
        is_likelier = fit.log_evidence > best.log_evidence + _LEAST_EVIDENCE
        if not is_likelier or _least_effect(fit, slabs) < _LEAST_EFFECT:
            break
        best = fit
        candidates = [stage for stage in candidates if stage.name != name]
    return best.stages


def _first_guesses(family: Family, air: Array) -> list[Stage]:
    guesses: list[Stage] = [Floor(np.full(len(air), _FIRST_FLOOR))]
    if (thresholds := family.counter_thresholds_kev) is not None:
        dead_time = _FIRST_LOAD / air.reshape(-1, len(thresholds)).sum(axis=1)
        guesses += [PileUp(dead_time, thresholds, paralysable) for paralysable in (False, True)]
    return guesses


def _least_effect(fit: Fit, slabs: Slabs) -> float:
    """Of the fit's stages: the largest share by which each changes a slab's signal."""
    signals = np.where(slabs.signals > 0, slabs.signals, slabs.air).T
    air = fit.spectra[0].sum(axis=1, keepdims=True)
    return min(np.abs(stage.mean(signals, air) / signals - 1).max() for stage in fit.stages)


def _fit_mean(
    family: Family,
    slabs: Slabs,
    attenuation: Array,
    stages: Sequence[Stage] = (),
    start: Fit | None = None,
) -> Fit:
    signals = slabs.mean_signals
    depths = slabs.mean_thickness_mm * slabs.densities_g_ml
    centre = {"log_air": np.log(signals[slabs.is_air].mean(axis=0))}
    spreads = _spreads(family, slabs) | {stage.name: stage.prior_spreads for stage in stages}
    fit = SlabFit(family, depths[None], attenuation, signals[None], spreads, centre, stages)
    if start is None:
        return fit.run(SMOOTH_GROUPS, _ITERATIONS)
    return fit.run(
        SMOOTH_GROUPS, _TRIAL_ITERATIONS, {name: start.parameters[name] for name in family.spreads}
    )


def _fit_cells(family: Family, mean: Fit, slabs: Slabs, attenuation: Array) -> tuple[Array, Array]:
    """(cell, bin, energy), and a central cell's deviations.

    Cells differ from their mean only as far as the data show.
    """
    spreads = {
        name: spread * (name in (*_CELL_GROUPS, "log_air"))
        for name, spread in _spreads(family, slabs).items()
    }
    depths = slabs.thickness_mm * slabs.densities_g_ml
    depths = np.broadcast_to(depths, (len(slabs.signals), *depths.shape[-2:]))
    spectra = np.repeat(mean.spectra, len(slabs.signals), axis=0)
    live = np.flatnonzero(slabs.live_cells)
    groups = -(-len(live) // _CELLS_AT_ONCE)
    # Each group is spread over the whole detector, so that all learn the same spreads.
    for cells in (live[first::groups] for first in range(groups)):
        centre = {name: mean.parameters[name] for name in spreads}
        centre["log_air"] = np.log(primary_air(mean.stages, slabs.air[cells].T)).T
        signals = slabs.signals[cells]
        problem = SlabFit(family, depths[cells], attenuation, signals, spreads, centre, mean.stages)
        fit = problem.run(_CELL_GROUPS, _CELL_ITERATIONS)
        spectra[cells] = fit.spectra
    return spectra, fit.deviations
