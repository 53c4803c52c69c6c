"""Warnings: each fault is named, and a sound scan gets none."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import case

import msctbench as mb
from msctbench.solvers.core import loop, outliers
from msctbench.solvers.core.registry import make_solver
from msctbench.solvers.cp_tv import CPTV


@pytest.fixture(scope="module")
def scan():
    return case("phantom=ellipses", "seed=1000", size=40).scan


def dead_detector(scan):
    return replace(scan, counts=scan.counts * (np.arange(scan.geometry.detectors) != 25))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda s: replace(s, geometry=replace(s.geometry, offset_mm=14.0)), "axis of rotation"),
        (lambda s: replace(s, geometry=replace(s.geometry, size=22)), "larger than the image"),
        (lambda s: replace(s, air=0.7 * s.air_counts), "air counts do not fit"),
        (lambda s: replace(s, counts=s.counts[::-1], air=s.air_counts[::-1]), "order of the bins"),
        (dead_detector, "dead_detectors: [25]"),
    ],
)
def test_a_misfit_is_not_convergence_and_has_its_cause(scan, spoil, words):
    with pytest.warns(UserWarning):
        result = mb.reconstruct(spoil(scan), tolerance=0.02)
    assert result.status == "stalled"
    assert words in result.warnings[0] and "residual is large" in result.warnings[-1]


def test_zero_counts_hide_no_misfit():
    scan = case("phantom=metal", "spectrum.materials=[titanium,water]", "noise.dose=0.1").scan
    shifted = replace(scan, geometry=replace(scan.geometry, offset_mm=20.0))
    result = loop.run(CPTV(iterations=20), shifted)
    assert result.zero_counts > 100 and "residual is large" in result.warnings[0]


def test_a_solvers_own_shortcomings_are_not_blamed_on_the_data(scan):
    assert loop.run(CPTV(), scan).warnings == ()
    early = loop.run(make_solver("cp_fast", {"iterations": 2}), scan)
    assert "had not finished" in early.warnings[0]
    smooth = loop.run(make_solver("projection_domain", {"cutoff": 0.1}), scan)
    assert smooth.status == "converged" and "own smoothing" in smooth.warnings[0]
    assert loop.run(make_solver("projection_domain", {}), scan).warnings == ()


@pytest.mark.parametrize("name", ["cp_tv", "niu2014"])
def test_a_faulty_view_is_named_whatever_the_solver(scan, name):
    counts = scan.counts.copy()
    counts[:, 25] *= 0.01
    result = loop.run(make_solver(name, {"iterations": 300}), replace(scan, counts=counts))
    assert "above all view 25 " in result.warnings[0]
    assert ("own noise" in result.warnings[0]) == (name == "niu2014")


def test_sound_cells_are_not_blamed_for_the_noise_of_a_two_step_method():
    scan = case("phantom=torso", "phantom.split=test", "seed=2", size=64).scan
    assert "own noise may be the cause" in loop.run(make_solver("niu2014", {}), scan).warnings[0]
    assert loop.run(CPTV(), scan).warnings == ()


@pytest.mark.parametrize("name", ["cp_tv", "cp_fast", "projection_domain"])
def test_hot_counts_are_named_and_left_out(scan, name):
    counts, mask = scan.counts.copy(), np.ones((1, *scan.counts.shape[1:]), bool)
    counts[1, 7, 28] = 5 * scan.air_counts[1, 0, 0]
    counts[3, 50, 27] *= 8  # still far below air
    mask[0, [7, 50], [28, 27]] = False
    with pytest.warns(UserWarning, match=r"Hot counts.* \(1, 7, 28\), \(3, 50, 27\)"):
        result = mb.reconstruct(replace(scan, counts=counts), name)
    solver = make_solver(name, {})
    assert np.array_equal(result.images, loop.run(solver, replace(scan, mask=mask)).images)


@pytest.mark.parametrize("phantom", ["bars", "metal", "skull"])
@pytest.mark.parametrize("dose", [1e-4, 1e-2, 100])
def test_neither_noise_nor_edges_are_hot(phantom, dose):
    scan = case(f"phantom={phantom}", f"noise.dose={dose}", size=48).scan
    assert not len(outliers.find_hot_counts(scan))
