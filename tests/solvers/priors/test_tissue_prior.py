"""The parts of conservation of volume, against elemental tissues and SciPy."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from msctbench.physics.materials import attenuation_table, material
from msctbench.solvers.priors.tissue import basis
from msctbench.solvers.priors.tissue.composition import Composition, smoothing_pixels
from msctbench.solvers.priors.tissue.penalty import TissuePenalty

KEV = np.arange(40.0, 121, 5)
SPONGIOSA = {"H": 0.085, "C": 0.404, "N": 0.028, "O": 0.367, "Na": 0.001, "Mg": 0.001, "P": 0.034}
SPONGIOSA |= {"S": 0.002, "Cl": 0.002, "K": 0.001, "Ca": 0.074, "Fe": 0.001}


def mineral_and_water(spec, g_ml):
    pair = attenuation_table(["hydroxyapatite", "water"], KEV)
    own = g_ml * material(spec).attenuation(KEV)
    return np.linalg.lstsq(pair / pair[:, 1:], own / pair[:, 1])[0]


@pytest.mark.parametrize(
    ("stated", "spec", "g_ml"),
    [
        (basis.FAT, "adipose", 0.95),
        (basis.BLOOD, "blood", 1.06),
        (basis.CORTICAL_BONE, "bone", 1.92),
        (basis.SPONGIOSA, {"name": "spongiosa", "mixture": SPONGIOSA}, 1.18),
    ],
)
def test_the_stated_tissues_follow_from_their_elements(stated, spec, g_ml):
    np.testing.assert_allclose(stated, mineral_and_water(spec, g_ml), atol=0.002)


@pytest.mark.parametrize("bounded", [True, False])
def test_the_proximal_map_is_scipys_minimum(bounded):
    rng = np.random.default_rng(0)
    normals, images = rng.normal(size=(2, 3, 40)).astype(np.float32)
    offsets = rng.normal(size=40).astype(np.float32)
    least = -rng.random((3, 40), np.float32)
    roots = rng.normal(size=(40, 5, 3))
    metric = np.einsum("jam,jan->mnj", roots, roots)[np.tril_indices(3)].astype(np.float32)
    found = TissuePenalty(normals, offsets, least if bounded else None).proximal_map(metric)(images)
    for j, root in enumerate(roots):
        rows = np.vstack([root, normals[:, j]])
        target = [*root @ images[:, j], offsets[j]]
        best = lsq_linear(rows, target, (least[:, j] if bounded else -np.inf, np.inf), "bvls")
        np.testing.assert_allclose(found[:, j], best.x, atol=2e-4)


def test_the_derivatives_are_the_values():
    rng = np.random.default_rng(1)
    normals, x, step = rng.normal(size=(3, 3, 4, 5))
    penalty = TissuePenalty(normals, rng.normal(size=(4, 5)), None)
    below, here, above = (penalty.value_and_gradient(x + t * step) for t in (-1, 0, 1))
    assert (above[0] - below[0]) / 2 == pytest.approx((here[1] * step).sum())
    np.testing.assert_allclose(above[1] - here[1], penalty.hessian_times(step), atol=1e-12)


def read(pixels, noise_g_ml=0.0, voxel_mm=(1.5, 1.5)):
    """The `Composition` of (*image, 2) pixels, with noise as two materials have it."""
    iodine = mineral_and_water("iodine", 1)
    noise = noise_g_ml * np.array([1, -1.7])
    noisy = pixels + np.random.default_rng(2).normal(size=(*pixels.shape[:-1], 1)) * noise
    mineral, water = np.moveaxis(noisy, -1, 0).astype(np.float32)
    ratio = -iodine[1] / iodine[0]
    width_mm = voxel_mm[-1] * smoothing_pixels(np.outer(noise, noise), ratio)
    return Composition(mineral, water, ratio, width_mm, voxel_mm)


def in_muscle(tissue, shape=(32, 32)):
    pixels = np.tile(mineral_and_water("soft_tissue", 1.05), (*shape, 1))
    pixels[..., 8:24, 8:24, :] = tissue
    return pixels


@pytest.mark.parametrize("scale", [1.0, 1.03], ids=["calibrated", "3 % high"])
@pytest.mark.parametrize("shape", [(32, 32), (3, 32, 32)], ids=["slice", "volume"])
def test_any_enhanced_blood_is_soft_and_any_mix_of_bone_and_marrow_is_bone(shape, scale):
    rng = np.random.default_rng(3)
    bone, fat, blood = map(mineral_and_water, ("bone", "adipose", "blood"), (1.92, 0.95, 1.06))
    for _ in range(8):
        enhanced = blood + mineral_and_water("iodine", rng.uniform(0.002, 0.025))
        marrow = fat + rng.uniform(0.5, 1) * (blood - fat)
        spongiosa = marrow + rng.uniform(0.15, 1) * (bone - marrow)
        for tissue, share in [(enhanced, 0), (spongiosa, 1)]:
            found = read(scale * in_muscle(tissue, shape), 0.01, [1.5] * len(shape))
            assert found.bone_share()[..., 12:20, 12:20].mean() == pytest.approx(share, abs=0.1)


def test_a_ribs_rim_in_lung_is_bone_and_a_vessel_of_the_same_values_is_not():
    lung = mineral_and_water("lung", 0.25)
    rim = lung + 0.4 * (mineral_and_water("bone", 1.92) - lung)
    pixels = np.tile(lung, (32, 48, 1))
    pixels[11:21, 5:15] = pixels[15:17, 36:38] = rim
    pixels[12:20, 6:14] = mineral_and_water("bone", 1.92)
    share = read(pixels).bone_share()
    assert share[11, 8] > 0.95 and share[15, 36] < 0.05


def test_fat_has_negative_mineral_and_light_water_and_lung_have_none():
    for spec, g_ml in [
        ("adipose", 0.95),
        ("water", 1.0),
        ("water", 0.95),
        ("lung", 0.3),
        ("blood", 1.06),
    ]:
        tissue = mineral_and_water(spec, g_ml)
        found = read(in_muscle(tissue))
        assert found.soft_mineral[16, 16] == pytest.approx(tissue[0], abs=0.006), spec
        assert found.is_air[16, 16] == 0
