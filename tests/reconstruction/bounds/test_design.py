import itertools
from dataclasses import replace

import discs
import numpy as np
import pytest

from msctbench.physics.detector import IdealCounter
from msctbench.physics.materials import material
from msctbench.physics.scanner import Scanner, TabulatedSource
from msctbench.reconstruction.bounds.design import Designer, Rays

BASIS = [material("iodine"), material("gadolinium"), material("water")]
INTEGRALS = np.array([[0, 0.1, 0.2], [0, 0, 0.1], [60, 120, 150.0]])
RAYS = Rays(BASIS, INTEGRALS, np.zeros(3))
SCANNER = Scanner(
    [TabulatedSource(discs.ENERGIES_KEV, 1e5 * discs.tube(90, 2))],
    discs.ENERGIES_KEV,
    IdealCounter(),
    [20, 60, 75],
)


def variance(scanner):
    return np.mean(scanner.model(BASIS).cramer_rao(INTEGRALS)[0] ** 2)


def absorbed_kev(scanner):
    stopped = 1 - np.exp(-scanner.model(BASIS).attenuation @ INTEGRALS)
    return (scanner.incident(discs.ENERGIES_KEV) * discs.ENERGIES_KEV).sum(axis=0) @ stopped.sum(
        axis=1
    )


def test_the_best_thresholds_are_those_of_an_exhaustive_search():
    designer = Designer(SCANNER, RAYS, 0, 0)
    assert designer.cost(designer.present) == pytest.approx(variance(SCANNER), rel=1e-3)
    best = designer.best(designer.present, thresholds=True)
    trials = [(20, *pair) for pair in itertools.combinations(range(25, 80, 2), 2)]
    least = min(designer.cost(best._replace(thresholds_kev=trial)) for trial in trials)
    assert variance(designer.scanner(best)) < 1.001 * least < 0.9 * variance(SCANNER)


def test_filters_and_shares_lower_the_bound_at_the_same_dose():
    sources = [TabulatedSource(discs.ENERGIES_KEV, 1e5 * discs.tube(kvp, 3)) for kvp in (70, 120)]
    scanner = replace(SCANNER, sources=sources, thresholds_kev=[20, 50], dose=3.0)
    designer = Designer(scanner, RAYS, 0, 0)
    best = designer.best(designer.present, thresholds=False, filters=["Sn", "Gd"])
    assert any(beam.added_filter for beam in best.beams)
    assert absorbed_kev(designer.scanner(best)) == pytest.approx(absorbed_kev(scanner))
    assert variance(designer.scanner(best)) < 0.8 * variance(scanner)
