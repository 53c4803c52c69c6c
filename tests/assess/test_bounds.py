import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msctbench as mb
from msctbench import assess
from msctbench.solvers.projection_domain import ProjectionDomain

PROBLEM = ["phantom=cylinder", "geometry.size=24"]


@pytest.mark.filterwarnings("ignore")
def test_an_efficient_solver_meets_the_bound_and_a_prior_beats_it(cli):
    case = mb.simulate(*PROBLEM)
    plain = ProjectionDomain(window="ramp", cutoff=1, nonnegative=False)
    found = assess.bound({"plain": plain, "cp_tv": "cp_tv"}, case, scans=4)
    ratios = found.table.groupby("solver")["sd_over_bound"].agg(lambda r: np.sqrt(np.mean(r**2)))
    assert ratios["plain"] == pytest.approx(1, abs=0.25) and ratios["cp_tv"] < 0.7
    text = cli("assess", "bound", *PROBLEM, "-o", "out")
    alone = pd.read_csv("out/bound.csv")
    assert np.allclose(
        alone["bound_sd_mg_ml"], found.table["bound_sd_mg_ml"][: len(alone)], rtol=1e-2
    )
    assert "bound_covariance.csv" in text and Path("out/bound.svg").exists()


def test_a_design_can_be_simulated_and_has_the_noise_that_it_states():
    words = [*PROBLEM, "spectrum=clinical_counting"]
    found = assess.design(
        mb.simulate(*words), vary=["thresholds", "voltages"], kvp=[80], water_mm=200
    )
    assert found.table["dose_needed"].is_monotonic_decreasing
    changed = mb.simulate(*words, *shlex.split(found.remarks[-1].partition(" add ")[2]))
    again = assess.design(changed, vary="thresholds", water_mm=200).table.iloc[0]
    best = found.table.iloc[-1]
    assert best["kvp"] == again["kvp"] == "80"
    assert again["iodine_sd_mm_g_ml"] == pytest.approx(best["iodine_sd_mm_g_ml"], rel=0.02)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["cp_tv"], "runs no solver"),
        (["--material", "gold"], "Unknown material 'gold'"),
        (["spectrum=dual_energy", "--vary", "thresholds"], "no thresholds to move"),
        (["--vary", "filters", "--filters", "Xx"], "Xx"),
        (["--water-mm", "-3"], "water_mm must be"),
    ],
)
def test_a_design_that_cannot_be_made_is_refused(cli, words, message):
    assert message in cli("assess", "design", *PROBLEM, *words, code=2)
