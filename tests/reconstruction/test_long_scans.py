"""Objects longer than the grid, and helices in slabs. The data are exact chords, with noise."""

import dataclasses

import numpy as np
import pytest
from orbits import centres, cone, ellipsoid

import msctbench as mb
from msctbench.projection.geometry import VectorBeam
from msctbench.reconstruction import long_objects

pytestmark = pytest.mark.filterwarnings("error")
ENERGIES = [40.0, 70.0]
MODEL = mb.SpectralModel(
    2e5 * np.eye(2), [[2.21, 0.0268], [0.502, 0.0193]], ["iodine", "water"], ENERGIES
)


def rod_scan(geometry, middle_mm=0.0, half_mm=1e6):
    """A rod of water, 14 mm across, around one of 10 mg/ml of iodine."""
    water = ellipsoid(geometry, (0, 0, middle_mm), (7, 7, half_mm))[0]
    iodine = 0.01 * ellipsoid(geometry, (2, 1, middle_mm), (3, 3, 0.8 * half_mm))[0]
    mean = MODEL.expected_counts(np.stack([iodine, water]))
    return mb.Scan(np.random.default_rng(0).poisson(mean), geometry, MODEL)


def by_slice(images, geometry):
    """(material, slice): the means in the middle of the iodine."""
    x, y, _ = centres(geometry)[:, 0]
    return images[:, :, np.hypot(x - 2, y - 1) < 1.8].mean(axis=-1)


def helix(turns, slices, **more):
    """Its 6 rows see 5.8 mm of the axis."""
    orbit = {"rows": 6, "feed_mm": -5.0, "start_z_mm": 2.5 * turns, "slices": slices}
    return cone(16, 30 * turns, -360 * turns, **orbit | more)


WIDE = cone(16, 36, slices=8, rows=10, source_origin_mm=24, source_detector_mm=40)


@pytest.mark.parametrize(
    "geometry", [WIDE, VectorBeam.of(dataclasses.replace(WIDE, roll_deg=3)), helix(6, 8)]
)
def test_the_end_slices_of_a_long_object_read_right(geometry):
    shapes = set()
    result = mb.reconstruct(rod_scan(geometry), callback=lambda p: shapes.add(p.images.shape))
    assert shapes == {result.images.shape, result.stopped_images.shape} == {(2, 8, 16, 16)}
    iodine, water = by_slice(result.images, geometry)
    np.testing.assert_allclose(water, 1, atol=0.04)
    np.testing.assert_allclose(iodine, 0.01, atol=0.001)
    scan, images, slices = result.extended
    assert images.shape == scan.image_shape and np.array_equal(images[:, slices], result.images)


def test_a_grid_grows_only_where_there_is_matter():
    inside = rod_scan(WIDE, 0, 2.5)
    assert long_objects.covering(inside) == (inside, None)
    scan, asked = long_objects.covering(rod_scan(helix(6, 12), 8, 10))
    assert asked == slice(0, 12) and scan.geometry.slices > 16


def test_an_extension_that_does_not_fit_is_a_warning(monkeypatch):
    def refuse(size, rays, bins, materials, slices):
        if slices > 8:
            raise mb.InputError("Too large.")

    scan = rod_scan(WIDE)
    monkeypatch.setattr("msctbench.scan.check_memory", refuse)
    with pytest.warns(UserWarning, match=r"longer than the grid.*needs 1\d slices"):
        assert long_objects.covering(scan) == (scan, None)


def test_a_helix_that_misses_the_grid_is_refused():
    with pytest.raises(mb.InputError, match="No ray meets the volume"):
        mb.reconstruct(rod_scan(helix(1, 4, start_z_mm=90)))
