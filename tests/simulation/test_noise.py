import dataclasses

import numpy as np
import pytest
from helpers import case
from scipy import stats

from msctbench.bench.provenance.signature import same_problem, signature_of
from msctbench.simulation.noise import Noise, poisson_quantile


def drawn(means, noise, seed=0):
    counts = np.array(means, np.float32)
    noise.add_to(counts, np.zeros(len(counts)), seed)
    return counts


def test_the_quantile_is_scipys_at_every_mean_and_far_into_the_tails():
    rng = np.random.default_rng(0)
    means = 10 ** rng.uniform(-3, 6, 30_000)
    shares = rng.random(len(means))
    shares[::10] = 10 ** rng.uniform(-15, -2, len(shares[::10]))
    shares[1::10] = 1 - 10 ** rng.uniform(-9, -2, len(shares[1::10]))
    assert np.array_equal(poisson_quantile(shares, means), stats.poisson.ppf(shares, means))
    assert poisson_quantile(np.array([1e-16, 0.999]), np.zeros(2)).tolist() == [0, 0]


@pytest.mark.parametrize("mean", [0.3, 12, 4e5])
def test_portable_counts_are_poisson_and_independent(mean):
    first, second = drawn(np.full((2, 50_000), mean), Noise(portable=True)).astype(float)
    assert first.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / len(first)))
    assert first.var() == pytest.approx(mean, rel=0.04)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.02


def test_another_cpus_rounding_moves_portable_counts_by_one_and_derails_the_others():
    rng = np.random.default_rng(1)
    means = 10 ** rng.uniform(0, 6, (2, 100_000))
    rounded = means * (1 + rng.uniform(-5e-7, 5e-7, means.shape))
    portable, usual = (
        np.abs(drawn(means, noise) - drawn(rounded, noise))
        for noise in (Noise(portable=True), Noise())
    )
    assert portable.max() == 1 and usual.max() > 100


def test_the_checksum_allows_rounding_but_no_other_draw_and_no_faint_change():
    found = case("phantom=cylinder", "noise=portable")
    counts = found.scan.counts

    def matches(other):
        changed = dataclasses.replace(found, scan=dataclasses.replace(found.scan, counts=other))
        return same_problem(signature_of(found), signature_of(changed))

    flips = np.random.default_rng(0).choice([-1, 0, 1], counts.shape, p=[0.001, 0.998, 0.001])
    assert matches(counts + flips)
    assert not matches(counts * 1.001)
    assert not matches(case("phantom=cylinder", "noise=portable", "seed=1").scan.counts)
    assert not same_problem(signature_of(found), signature_of(case("phantom=cylinder")))
