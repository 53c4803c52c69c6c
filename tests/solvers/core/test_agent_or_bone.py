import re

import discs
import numpy as np
import pytest

import msctbench as mb
from msctbench.solvers.core.agent_or_bone import agent_as_mineral, agent_in_dense_bone

BASIS = ("iodine", "hydroxyapatite", "water")
WATER = (0, 0, 70, {"water": 1})
# Two things that attenuate alike above iodine's K-edge.
VESSEL = (-22.5, 12.5, 18, {"iodine": 0.005, "water": 0.1})
BONE = (-22.5, 12.5, 18, {"hydroxyapatite": 0.15, "water": -0.02})


def test_iodine_in_dense_bone_is_warned_of_and_iodine_beside_it_is_not():
    beam = discs.beam()
    model = discs.counter(("iodine", "hydroxyapatite", "water"))
    sound = [*discs.DISCS, (0, -35, 18, {"hydroxyapatite": 0.75})]
    problem = mb.Problem(discs.scan_of(beam, model, sound))
    assert not agent_in_dense_bone(problem, discs.truth_of(beam, model, sound))
    swapped = [*sound, (0, -35, 18, {"hydroxyapatite": -0.18, "iodine": 0.0064, "water": 0.14})]
    (sentence,) = agent_in_dense_bone(problem, discs.truth_of(beam, model, swapped))
    assert sentence.startswith("Dense bone may show as iodine")
    mostly = [*sound, (0, -35, 18, {"hydroxyapatite": -0.55, "iodine": 0.02, "water": 0.43})]
    assert agent_in_dense_bone(problem, discs.truth_of(beam, model, mostly)) == (sentence,)
    vial = [*discs.DISCS, (0, -35, 18, {"iodine": 0.04, "hydroxyapatite": 0.05})]
    assert not agent_in_dense_bone(problem, discs.truth_of(beam, model, vial))


@pytest.mark.parametrize("photons", [1e6, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_the_counts_tell_a_vessel_that_is_shown_as_bone_from_a_bone(photons, seed):
    bins = np.digitize(discs.ENERGIES_KEV, [50, 65, 85]) == np.arange(4)[:, None]
    beam, model = discs.beam(), discs.model_of(photons * discs.tube(120, 10, 0.3) * bins, BASIS)

    def sentences(scanned, shown):
        problem = mb.Problem(discs.scan_of(beam, model, [WATER, scanned], seed))
        return agent_as_mineral(problem, discs.truth_of(beam, model, [WATER, shown]))

    (sentence,) = sentences(VESSEL, BONE)
    assert "iodine as hydroxyapatite" in sentence
    place = re.search(r"around \((\d+), (\d+)\)", sentence).groups()
    assert [int(index) for index in place] == pytest.approx([13, 11], abs=1)
    assert not sentences(BONE, BONE) and not sentences(VESSEL, VESSEL)


def test_conservation_of_volume_does_not_lose_a_dense_vessel_in_silence(patients):
    words = "phantom=patient phantom.split=validation seed=1004 geometry.size=128"
    case = mb.simulate(*words.split())
    with pytest.warns(UserWarning, match="may show iodine as hydroxyapatite"):
        result = mb.reconstruct(case.scan, "cp_tissue")
    vessels = case.truth[0] > 0.002
    assert result.images[0][vessels].mean() < 0.8 * case.truth[0][vessels].mean()
    assert not mb.reconstruct(case.scan, "cp_tv").warnings
