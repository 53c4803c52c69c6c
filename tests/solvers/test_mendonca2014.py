"""Mendonça's triplets, against known mixtures and SciPy. `test_tissue.py` runs it on a chest."""

import numpy as np
import pytest
from scipy.optimize import nnls

import msctbench as mb
from msctbench.solvers.mendonca2014 import Mendonca2014, decompose_pixels

TABLE = np.array([[0.0, 1.0, 0.2, 1.0], [0.0, 0.1, 1.0, 1.2]])  # (energy, material)
FIRST, SECOND = np.eye(4)[:, [0, 1, 2]], np.eye(4)[:, [0, 1, 3]]


def test_the_first_triplet_that_holds_a_pixel_gives_its_fractions():
    fractions = np.random.default_rng(0).dirichlet(np.ones(3), 50).T
    mixed = FIRST @ fractions
    np.testing.assert_allclose(
        decompose_pixels(TABLE @ mixed, TABLE, [FIRST, SECOND]), mixed, atol=1e-5
    )
    assert decompose_pixels(TABLE @ mixed, TABLE, [SECOND, FIRST])[3].max() > 0.2


def test_a_pixel_outside_gets_the_nearest_mixture():
    mu = np.random.default_rng(1).uniform(-1, 2, (2, 60))
    found = decompose_pixels(mu, TABLE, [FIRST, SECOND])
    assert found.min() >= 0
    np.testing.assert_allclose(found.sum(axis=0), 1, atol=1e-5)
    for point, fractions in zip(mu.T, found.T, strict=True):
        rows = [np.vstack([TABLE @ members, np.full(3, 1e4)]) for members in (FIRST, SECOND)]
        least = min(nnls(own, [*point, 1e4])[1] for own in rows)
        assert np.linalg.norm(TABLE @ fractions - point) == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize(
    "triplets", ["air", [], [["air", "fat"]], [["air", "fat", "gold"]], [["air", "fat", "fat"]]]
)
def test_bad_triplets_are_refused(triplets):
    with pytest.raises(mb.InputError, match="triplet"):
        Mendonca2014(triplets=triplets)
