"""The stages of the forward model, against counters that are simulated pulse by pulse."""

import dataclasses

import numpy as np
import pytest
from calibration_trials import BASIS, DENSITIES, MATTER, PLAIN, errors, scanners, signals
from helpers import case
from hypothesis import given
from hypothesis import strategies as st
from real_detectors import piled_up

import msctbench as mb
from msctbench.physics.calibration import Slabs, calibrate

THRESHOLDS = np.array([25.0, 45, 65, 85])
AIR = np.array([4e4, 3e4, 2e4, 1e4])[:, None, None]


def stages(load=0.4, paralysable=False):
    return [
        mb.Scatter([[0.02] * 4, [0.01, 0.02, 0.03, 0.04]], [10.0, 60.0], [3.0]),
        mb.Floor([0.01, 0.02, 0.015, 0.01]),
        mb.PileUp(load / AIR.sum(), THRESHOLDS, paralysable, 0.8, [0.1, -0.1, 0, 0.2]),
    ]


def count_pulses(load, paralysable, pulses, rng):
    """Times in dead times, and summed heights, of what a counter records."""
    times = np.cumsum(rng.exponential(1 / load, pulses))
    heights = rng.choice(THRESHOLDS, pulses, p=AIR.ravel() / AIR.sum()) + 20 * rng.random(pulses)
    opens = np.zeros(pulses, bool)
    blind_until = -np.inf
    for index, time in enumerate(times.tolist()):
        opens[index] = time > blind_until
        if opens[index] or paralysable:
            blind_until = time + 1
    # Only what arrives in the first dead time adds to a pulse's height.
    first = np.flatnonzero(opens)
    ends = np.searchsorted(times, times[first] + 1)
    totals = np.concatenate([[0], np.cumsum(heights)])
    return times[first], totals[ends] - totals[first]


@pytest.mark.parametrize("paralysable", [False, True])
def test_pileup_has_the_mean_and_the_variance_of_a_real_counter(paralysable):
    load, frame = 0.5, 400  # dead times
    rng = np.random.default_rng(0)
    times, heights = count_pulses(load, paralysable, 400_000, rng)
    edges = np.arange(0, times[-1], frame), [*THRESHOLDS, 1e4]
    counted = np.histogram2d(times, heights, edges)[0].T
    arriving = AIR / AIR.sum() * load * frame
    model = mb.ForwardModel(None, arriving, [mb.PileUp(1 / frame, THRESHOLDS, paralysable)])
    mean = model.recorded(arriving)
    np.testing.assert_allclose(mean.ravel(), counted.mean(axis=1), rtol=0.015)
    many = np.repeat(arriving, 20_000, axis=1)
    drawn = model.with_true_noise(many, rng.poisson(model.recorded(many)).astype(float))[..., 0]
    # 2,000 frames give a variance to 3 %. Poisson's would be twice as large.
    assert drawn.sum(axis=0).var() == pytest.approx(counted.sum(axis=0).var(), rel=0.1)
    # Bin by bin it is an approximation: summed pulses also block a paralysable counter longest.
    np.testing.assert_allclose(drawn.var(axis=1), counted.var(axis=1), rtol=0.2)


def test_scatter_spreads_the_once_scattered_photons():
    air = np.full((1, 1, 801), 1e4)
    counts = air.copy()
    counts[..., 400] *= np.exp(-2)
    added = mb.Scatter([[0.1]], [80.0], [2.0]).scattered(counts, air).ravel()
    assert added.sum() == pytest.approx(0.1 * 2 * 1e4 * np.exp(-2))
    spread_mm = np.sqrt(np.average((2 * (np.arange(801) - 400)) ** 2, weights=added))
    assert spread_mm == pytest.approx(80, rel=0.01)


@given(st.integers(0, 999), st.floats(0, 0.8), st.booleans())
def test_the_inverse_gives_the_primary_back(seed, load, paralysable):
    rng = np.random.default_rng(seed)
    primary = AIR * np.exp(-rng.uniform(0, 4, (1, 3, 20)) * rng.uniform(0.8, 1.2, (4, 3, 20)))
    model = mb.ForwardModel(None, AIR, stages(load, paralysable))
    np.testing.assert_allclose(model.primary(model.recorded(primary)), primary, rtol=2e-3)


def test_the_derivative_matches_finite_differences():
    found = case("spectrum=four_bins", "noise=none", size=8)
    spectral = found.scan.model
    air = found.scan.air_counts
    chain = [stage.rescaled(air.sum() / AIR.sum()) for stage in stages()]
    model = mb.ForwardModel(spectral, air, chain)
    z = mb.project(found.scan.geometry, found.truth).astype(float) + 0.01
    direction = z * np.random.default_rng(0).uniform(0.5, 1, z.shape)
    ahead, behind = (model.expected_counts(z + step * direction) for step in (0.01, -0.01))
    slope = (ahead - behind) / 0.02
    assert np.abs(model.derivative(z, direction) - slope).max() < 2e-3 * np.abs(slope).max()


def test_corrected_counts_are_unbiased_and_have_the_variance_that_solvers_assume():
    spectral = case("spectrum=four_bins", size=8).scan.model
    model = mb.ForwardModel(spectral, AIR, stages())
    primary = AIR * np.exp(-np.linspace(0, 6, 24)) * np.ones((1, 2000, 1))
    poisson = np.random.default_rng(0).poisson(model.recorded(primary)).astype(float)
    geometry = mb.ParallelBeam(8, 1.0, np.arange(2000) * 0.09, 24, 3.0)
    counts = model.with_true_noise(primary, poisson)
    plain = mb.Scan(counts, geometry, spectral, AIR, stages=model.stages).primary
    transmission = plain.counts / plain.air
    np.testing.assert_allclose(transmission.mean(axis=1), (primary / AIR)[:, 0], rtol=0.05)
    misfit = plain.counts - plain.air * primary / AIR
    assumed = plain.air * primary / AIR + plain.electronic_noise[:, None, None] ** 2
    np.testing.assert_allclose((misfit**2 / assumed).mean(axis=1), 1, atol=0.15)


def test_a_users_stage_needs_only_its_mean():
    @dataclasses.dataclass(frozen=True)
    class Saturation(mb.Stage):
        full_well: float

        def mean(self, counts, air):
            return self.full_well * np.tanh(counts / self.full_well)

    scan = case("noise=none", size=8).scan
    stage = Saturation(1.5 * scan.air_counts.max())
    saturated = dataclasses.replace(scan, counts=stage.mean(scan.counts, None), stages=[stage])
    np.testing.assert_allclose(
        saturated.primary.log_transmission(), scan.log_transmission(), atol=1e-4
    )


@pytest.mark.parametrize(("paralysable", "load"), [(False, 0.2), (True, 0.5)])
def test_slabs_show_pileup_of_a_finer_model(paralysable, load):
    nominal, true = scanners("blurred", photons=1e8)
    counts = piled_up(true, MATTER, np.array(PLAIN) * DENSITIES, load, paralysable)
    fit = calibrate(
        nominal, Slabs(MATTER, DENSITIES, PLAIN, np.random.default_rng(0).poisson(counts))
    )
    (stage,) = fit.stages
    assert isinstance(stage, mb.PileUp) and fit.warnings == ()
    assert (np.abs(errors(fit.spectra, true)) < [0.03, 0.01]).all()
    np.testing.assert_allclose(fit.air.ravel(), signals(true, BASIS, [0, 0]), rtol=0.02)

    # Another exposure at another current.
    other = 7 * piled_up(true, MATTER, np.zeros((1, 4)), load / 2, paralysable).T[:, None]
    air = mb.ForwardModel(None, other, fit.stages_of_scan(other)).primary(other)
    np.testing.assert_allclose(air, 7 * fit.air, rtol=0.03)


def test_slabs_show_a_floor():
    nominal, true = scanners("CsI", photons=1e8)
    counts = signals(true, MATTER, PLAIN * DENSITIES)
    counts += [0.004, 0.008] * (counts[0] - counts)
    fit = calibrate(
        nominal, Slabs(MATTER, DENSITIES, PLAIN, np.random.default_rng(0).poisson(counts))
    )
    np.testing.assert_allclose(fit.stages[0].share, [0.004, 0.008], rtol=0.02)
    assert (np.abs(errors(fit.spectra, true)) < [0.03, 0.01]).all()


def test_parameters_for_other_bins_are_refused():
    with pytest.raises(mb.InputError, match="5 values for this scan, not 4"):
        dataclasses.replace(case(size=8).scan, stages=stages())
