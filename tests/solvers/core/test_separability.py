import discs
import numpy as np
import pytest

import msctbench as mb
from msctbench.solvers.core.separability import singularity

# The soft beam starts below iodine's K-edge, and hardens past it.
SOFT_PAIR = discs.model_of(1e5 * np.stack([discs.tube(50, 1.5), discs.tube(90, 1.5, 0.3)]))


def water_disc(model, diameter_mm):
    beam = discs.beam(24, 24, field_mm=1.3 * diameter_mm)
    return discs.scan_of(beam, model, [(0, 0, diameter_mm / 2, {"water": 1})])


def singular_mm(model):
    """By finite differences of the plain formula."""
    depths = np.arange(1.0, 200)

    def logs(iodine, water):
        return np.log(model.spectra @ np.exp(-model.attenuation @ [iodine + 0 * water, water]))

    slopes = np.stack([logs(1e-4, depths), logs(0, depths + 1e-2)]) - logs(0, depths)
    return depths[np.flatnonzero(np.diff(np.sign(np.linalg.det(slopes.T))))[0]]


def test_spectra_that_cross_within_the_object_are_warned_of_and_others_are_not():
    crossing_mm = singular_mm(SOFT_PAIR)
    scan = water_disc(SOFT_PAIR, 1.1 * crossing_mm)
    assert mb.Problem(scan).noise.bulk == 1
    with pytest.warns(UserWarning, match="cannot tell the materials .iodine, water. apart") as seen:
        mb.reconstruct(scan, iterations=2)
    stated_mm = float(str(seen[-1].message).split("about ")[1].split()[0])
    assert stated_mm == pytest.approx(crossing_mm, rel=0.08)
    assert not singularity(mb.Problem(water_disc(SOFT_PAIR, 0.85 * crossing_mm)))
    clinical = discs.model_of(1e6 * np.stack([discs.tube(80, 6), discs.tube(120, 6, 0.4)]))
    assert not singularity(mb.Problem(water_disc(clinical, 350)))
