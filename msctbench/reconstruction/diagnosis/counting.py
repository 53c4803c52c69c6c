"""What the bins say of each other: cumulative counts, pile-up, and spectra that do not fit."""

import math
from typing import NamedTuple

import numpy as np

from msctbench.checks import Array
from msctbench.files.specs.plausibility import CUMULATIVE, looks_cumulative
from msctbench.finding import Finding
from msctbench.physics.models.pileup import PileUp
from msctbench.physics.models.spectral import SpectralModel
from msctbench.projection.geometry import Beam
from msctbench.reconstruction.diagnosis.beam import air_cells
from msctbench.reconstruction.diagnosis.evidence import (
    DEVIATIONS,
    MATTERS,
    Curves,
    Evidence,
    Verdict,
)
from msctbench.solvers.core.problem import Problem
from msctbench.solvers.parts.ray_decomposition import decompose_rays

_RAYS = 6_000
_LEAST_COUNTS = 10  # below this, a count's logarithm is too skewed to test
_SHARP = 0.15  # of a thick ray: a larger step to a neighbour makes a cell's spectrum a mix
_THIN = 0.05  # of a thick ray
_TRIAL_LOAD = 0.1
_EXPLAINED = 0.5  # of the systematic misfit, which pile-up must account for to be named
_MISFIT = 0.006  # of a thick ray's attenuation. Tissues outside the basis leave less.
_FAINT = 0.1  # of a spectrum's peak


def cumulative_counts(evidence: Evidence) -> Verdict | None:
    if evidence.given.model.bins < 2:
        return None
    is_found = looks_cumulative(evidence.given)
    finding = Finding("cumulative counts", int(is_found), 0, "yes or no", CUMULATIVE * is_found)
    return Verdict(finding, hides_others=True)


class _Rays(NamedTuple):
    """A sample of rays, as (ray, bin) unless said otherwise."""

    misfit: Array  # of the log counts, against the best fit
    weights: Array  # one over its deviation
    expected: Array  # counts
    air: Array
    depth: Array  # (ray,), in thick rays
    free: Array  # (ray, bin, bin): takes from a weighted vector what the materials explain

    def unexplained(self, change: Array) -> Array:
        """What no material could make up for, of this change of the log counts; in deviations."""
        return np.einsum("rab,rb->ra", self.free, change * self.weights).ravel()


def _fitted_rays(evidence: Evidence, beam: Beam, bulk_only: bool) -> _Rays | None:
    """Smooth and bright rays, fitted one by one. Those beside the object are fitted as empty."""
    views, *cells = evidence.scan.geometry.sinogram_shape
    chosen = np.unique(np.linspace(0, views - 1, 2 + _RAYS // math.prod(cells)).astype(int))
    problem = Problem(evidence.scan.select_views(chosen))
    scan, bulk = problem.scan, evidence.problem.noise.bulk
    depth = evidence.thickness[chosen] / evidence.thick_ray
    z = _likeliest_bulk(problem) if bulk_only else decompose_rays(problem, 8)
    # A ray is judged by its neighbours, so that its own noise does not choose it.
    neighbours = np.stack([np.roll(depth, step, axis=-1) for step in (-2, -1, 1, 2)])
    in_air = np.zeros(depth.shape, bool)
    in_air[..., np.concatenate(air_cells(evidence, beam))] = True
    in_air &= depth < 4 * _THIN  # a cone's outer rows may see more than its middle ones
    z = np.where(in_air, 0, z)
    air = np.broadcast_to(scan.air_counts, scan.counts.shape)
    expected = scan.model.transmission(z) * air
    is_smooth = np.abs(neighbours[1] - neighbours[2]) < _SHARP
    is_inside = neighbours.min(axis=0) > _THIN
    used = (
        scan.measured.all(axis=0)
        & (expected.min(axis=0) > _LEAST_COUNTS)
        & (in_air | is_smooth & is_inside)
    )
    if (used & ~in_air).sum() < 50:
        return None
    expected, counts = expected[:, used].T.astype(float), scan.counts[:, used].T
    variance = evidence.problem.noise.dispersion * (expected + np.square(scan.electronic_noise))
    weights = expected / np.sqrt(variance)
    slopes = np.moveaxis(scan.model.jacobian(z)[:, :, used], -1, 0) * weights[:, :, None]
    directions = np.linalg.qr(slopes[:, :, [bulk]] if bulk_only else slopes)[0]
    directions[in_air[used]] = 0
    free = np.eye(scan.model.bins) - directions @ directions.swapaxes(1, 2)
    air = air[:, used].T
    # From the fit, whose noise is independent of the misfit's.
    depth = np.log(air.sum(axis=1) / expected.sum(axis=1)) / evidence.typical
    return _Rays(counts / expected - 1, weights, expected, air, depth, free)


def _likeliest_bulk(problem: Problem) -> Array:
    """(material, *sinogram): a Poisson step on from the least-squares fit of the bulk material."""
    bulk, data = problem.noise.bulk, problem.noise.expansion
    z = problem.noise.bulk_integrals.copy()
    z[bulk] -= data.gradient[bulk] / np.maximum(data.curvature[bulk * (bulk + 3) // 2], 1e-30)
    return z


def pileup(evidence: Evidence) -> Verdict | None:
    """Pile-up moves counts to higher bins where the rate is high, so in thin rays and in air."""
    given = evidence.given
    thresholds = _thresholds_kev(given.model)
    if evidence.beam is None or thresholds is None or evidence.is_suspect or given.stages:
        return None
    if (
        rays := _fitted_rays(evidence, evidence.beam, given.model.bins <= len(given.materials))
    ) is None:
        return None
    brightest = rays.air[rays.air.sum(axis=1).argmax()]
    stage = PileUp(np.array([_TRIAL_LOAD / brightest.sum()]), thresholds)

    def change(counts: Array) -> Array:
        """Of the log counts (bin, ...), for each pulse in a dead time in air."""
        return np.log(stage.mean(counts, counts) / counts) / _TRIAL_LOAD

    # What an error of the output, or of the spectra, would do.
    bins = np.eye(given.model.bins)
    others = [np.ones_like(rays.misfit), *(rays.depth[:, None] * unit for unit in bins)]
    basis = np.linalg.svd(np.array([rays.unexplained(c) for c in others]).T, full_matrices=False)
    span = basis.U[:, 1e-6 * basis.S[0] < basis.S]

    def beyond_others(change: Array) -> Array:
        vector = rays.unexplained(change)
        return vector - span @ (span.T @ vector)

    misfit = beyond_others(rays.misfit)
    fits = []
    for air_piles_up in (False, True):
        shape = beyond_others((change(rays.expected.T) - air_piles_up * change(rays.air.T)).T)
        size = max(float(np.linalg.norm(shape)), 1e-30)
        fits.append((float(shape @ misfit) / size, size, air_piles_up))
    score, size, air_piles_up = max(fits)
    freedom = np.trace(rays.free, axis1=1, axis2=2).sum()
    systematic = max(float(misfit @ misfit) - freedom * 1.3, 0)
    load, uncertainty = score / size, 1 / size
    is_shown = score > DEVIATIONS and score**2 > _EXPLAINED * systematic
    if is_shown and air_piles_up:
        # Then air must be harder than its spectra say. A layer of fat would not do that.
        modelled = given.model.mean_spectra.sum(axis=1)
        shape = change(brightest[:, None])[:, 0]
        shift = np.log(brightest / modelled)
        is_shown = np.cov(shift, shape)[0, 1] / np.var(shape, ddof=1) > load / 3
    message = ""
    if is_shown:
        air = np.broadcast_to(evidence.sample.air_counts, evidence.attenuation.shape).astype(float)
        pattern = change(air * np.exp(-evidence.attenuation)) - air_piles_up * change(air)
        if (effect := evidence.effect(load * pattern)) > MATTERS:
            message = (
                f"The counts show pile-up, of roughly {load:.2g} pulses a dead time in air. "
                f"{evidence.describe_effect(effect)} Measure slabs at the scan's tube current and "
                "give them as `calibration`, or lower the current."
            )
    finding = Finding("pile-up", load, uncertainty, "pulses a dead time", message)
    return Verdict(finding)


def spectra(evidence: Evidence) -> Verdict | None:
    """With more bins than materials, wrong spectra leave a misfit that no thickness removes."""
    scan = evidence.scan
    if evidence.beam is None or evidence.is_suspect or scan.model.bins <= len(scan.materials):
        return None
    if (rays := _fitted_rays(evidence, evidence.beam, bulk_only=False)) is None:
        return None
    misfit = rays.unexplained(rays.misfit).reshape(rays.misfit.shape) / rays.weights
    thick = rays.depth > 0.4
    if thick.sum() < 50:
        return None
    # The median leaves out the few rays through a material that the basis lacks.
    typical = np.median(misfit[thick], axis=0)
    noise = 1.25 * misfit[thick].std(axis=0) / math.sqrt(thick.sum())
    importance = np.mean(rays.weights[thick] ** 2, axis=0)
    size, uncertainty = (math.sqrt(np.average(x**2, weights=importance)) for x in (typical, noise))
    message = ""
    if size > max(_MISFIT * evidence.typical, DEVIATIONS * uncertainty):
        worst = int(np.abs(typical).argmax())
        message = (
            f"The bins disagree with the spectra: no mix of the materials explains bin "
            f"{worst + 1} to better than {abs(typical[worst]):.1%}, so the concentrations may be "
            "far off. Check the order of the bins, the tube and the thresholds, and whether the "
            "object holds a material that the basis lacks. Slabs (`calibration`) mend the spectra."
        )

    def curves() -> Curves:
        groups = np.minimum((rays.depth * 10).astype(int), 10)
        shown = np.unique(groups)
        means = np.array([misfit[groups == group].mean(axis=0) for group in shown])
        ys = {f"bin {b + 1}": 100 * column for b, column in enumerate(means.T)}
        return Curves(
            (shown + 0.5) / 10, ys, "thickness (central rays)", "misfit of the counts (%)"
        )

    finding = Finding("spectra", 100 * size, 100 * uncertainty, "% of the counts", message)
    return Verdict(finding, curves)


def _thresholds_kev(model: SpectralModel) -> Array | None:
    """Where each bin begins, if the bins are those of one counter."""
    if model.energies_kev is None or model.bins < 2:
        return None
    above = np.cumsum(model.mean_spectra[::-1], axis=0)[::-1]
    lit = above[0] > _FAINT * above[0].max()
    shares = above[:, lit] / above[0, lit]
    # Two tubes' spectra overlap down to the softest photons.
    if shares[1, : lit.sum() // 8 + 1].mean() > _FAINT:
        return None
    starts = (shares > shares.max(axis=1, keepdims=True) / 2).argmax(axis=1)
    thresholds = model.energies_kev[lit][starts]
    return thresholds if (np.diff(thresholds) > 0).all() else None
