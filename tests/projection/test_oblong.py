"""A grid that is not square, against the part of a square one with half-size pixels."""

import dataclasses

import numpy as np
import pytest
from plain import relative

import msctbench as mb
from msctbench.projection.geometry import even_angles_deg

BEAMS = {
    "parallel": lambda size: mb.ParallelBeam(size, 1, even_angles_deg(30), 31, 0.9, 0.13),
    "fan": lambda size: mb.FanBeam(size, 1, even_angles_deg(40, 360), 31, 1.7, 60, 100, 0.13),
}
SIZES = [(8, 20), (9, 20), (19, 6), (1, 4)]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("beam", BEAMS)
def test_projector(beam, size):
    geometry = BEAMS[beam](size)
    assert geometry.image_shape == size and geometry.side == max(size)
    images = np.random.default_rng(0).random((3, *size))
    margins = [(0, 0), *((20 - length,) * 2 for length in size)]
    fine = np.pad(images.repeat(2, axis=1).repeat(2, axis=2), margins)
    square = dataclasses.replace(geometry, size=40, pixel_mm=0.5)
    assert relative(mb.project(geometry, images), mb.project(square, fine)) < 1e-5
    pair = (lambda x: mb.project(geometry, x)), (lambda y: mb.backproject(geometry, y))
    mb.check_adjoint(*pair, images.shape)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("beam", [*BEAMS, "cone"])
def test_fbp(beam, size):
    geometry = BEAMS.get(beam, BEAMS["fan"])(size)
    if beam == "cone":
        geometry = mb.ConeBeam(**dataclasses.asdict(geometry), slices=3, rows=4)
    sinograms = np.random.default_rng(0).random((2, *geometry.sinogram_shape))
    more = {"slice_mm": 1} if beam == "cone" else {}
    square = mb.fbp(dataclasses.replace(geometry, size=41, pixel_mm=0.5, **more), sinograms)
    rows, cols = (slice(21 - length, 20 + length, 2) for length in size)
    assert relative(mb.fbp(geometry, sinograms), square[..., rows, cols]) < 1e-4
