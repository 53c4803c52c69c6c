"""The benchmark's measures on known faults, and who cannot lead its order."""

import math

import numpy as np
import pytest
from helpers import case

import msctbench as mb
from msctbench.bench.scoring.physical import (
    BONE,
    HOUNSFIELD,
    IODINE,
    LESIONS,
    SCORE,
    lesions_found,
    score_of,
)
from msctbench.bench.scoring.registry import Maps
from msctbench.bench.scoring.standings import Exam, Standings, Track
from msctbench.simulation.case import Site

pytestmark = pytest.mark.filterwarnings("ignore:.*residual is large")
SIZE = 48
TRUTHS = {
    "enhancement": ["phantom=abdomen"],
    "schneider": ["phantom=head", "phantom.rule=schneider"],
    "torso": ["phantom=torso"],
}


def score(images, found):
    return Maps(images, found).value(SCORE)


def test_errors_are_against_the_matter_in_its_own_units():
    torso = case("phantom=torso", size=SIZE)
    perfect = mb.score(torso, torso.truth)
    assert perfect[IODINE] < 0.01 and perfect[BONE] < 0.01 and perfect[HOUNSFIELD] < 1
    bone = torso.matter.g_ml("calcium") >= 0.02
    images = torso.truth.copy()
    images[0] += np.where(bone, 0.003, 0.001)
    images[:, ~torso.body] = 9
    found = mb.score(torso, images)
    assert [found[IODINE], found[BONE]] == pytest.approx([1, 3], abs=0.01)
    images = torso.truth + np.reshape([0, 0, 0.02], (3, 1, 1))
    assert mb.score(torso, images)[HOUNSFIELD] == pytest.approx(20, abs=0.5)
    images[2, 0, 0] = np.nan
    assert math.isnan(score(images, torso))


def test_the_score_is_the_geometric_mean_of_the_credits():
    measures = {IODINE: 1.0, BONE: 3.0, HOUNSFIELD: 25.0, LESIONS: 1.0}
    assert score_of(measures, 3) == pytest.approx(100 * (1 / 2**3 * 1 / 4 * 1 / 2) ** (1 / 6))
    assert score_of(measures, 2) == pytest.approx(100 * (1 / 2**3 * 1 / 2) ** (1 / 5))
    assert score_of({IODINE: 1e30, BONE: 1e30, HOUNSFIELD: 1e30, LESIONS: 0.0}, 3) > 0


@pytest.mark.parametrize(("contrast", "share"), [(0, 0.05), (1, 0.228), (3, 0.847)])
def test_lesions_are_found_as_often_as_gaussian_noise_allows(contrast, share):
    # The shares are ∫ φ(x - contrast) Φ(x)¹⁹ dx: a lesion must beat 19 healthy sites.
    rng = np.random.default_rng(0)
    lesions = 600
    images = np.zeros((3, 1, 20 * lesions + 1))
    images[0, 0, 1:] = rng.normal(size=20 * lesions) / 1000
    images[0, 0, 1::20] += contrast / 1000
    sites = [
        Site(np.array([1 + n]), np.array([0]), float(n // 20), n % 20 == 0)
        for n in range(20 * lesions)
    ]
    found = lesions_found(Maps(images, mb.Case(case().scan, None, sites=sites)))
    assert found == pytest.approx(share, abs=3 * math.sqrt(share * (1 - share) / lesions))


def by_rule_1(found):
    """It is told the truth of rule 1. Elsewhere it reads iodine and bone from the HU."""
    if found is case(*TRUTHS["enhancement"], size=SIZE):
        return found.truth
    hu = 1000 * (mb.reconstruct(found.scan, "water_only").images[-1] - 1)
    mineral = np.clip(hu - 200, 0, None) / 1300
    iodine = np.clip(hu - 40, 0, None) * (hu < 200) / 26_000
    return np.stack([iodine, mineral, 1 + hu / 1000 - 26 * iodine - 1.6 * mineral])


def test_no_empty_map_no_diverging_solver_and_no_expert_in_rule_1_leads():
    cases = {
        Exam(Track("counting", truth), truth, 0): case(*words, size=SIZE)
        for truth, words in TRUTHS.items()
    }
    scores = {
        name: {e: score(mb.reconstruct(c.scan, name).images, c) for e, c in cases.items()}
        for name in ("cp_tv", "water_only", "empty")
    }
    scores["rule 1"] = {exam: score(by_rule_1(found), found) for exam, found in cases.items()}
    # Nine patients a track, so that one solver can be perfect on all but a single hard one.
    hardest = min(cases, key=scores["cp_tv"].get)
    scores = {
        name: {e._replace(patient=f"{e.patient} {n}"): own[e] for e in own for n in range(9)}
        for name, own in scores.items()
    }
    failed = hardest._replace(patient=f"{hardest.patient} 0")
    scores["diverges"] = dict.fromkeys(scores["cp_tv"], 100.0) | {failed: math.nan}

    exams = list(scores["cp_tv"])
    places = Standings(scores, exams).places
    order = ["cp_tv", "rule 1", "water_only", "empty", "diverges"]
    assert [(place.solver, place.rank) for place in places] == [
        (name, n) for n, name in enumerate(order, 1)
    ]
    rule_1 = [exam for exam in exams if exam.track.truth == "enhancement"]
    assert Standings({"rule 1": scores["rule 1"]}, rule_1).places[0].score.value > 90
