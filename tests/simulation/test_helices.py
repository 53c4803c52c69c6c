"""Simulated helices, rolled detectors and oblong grids: exact chords against the projector."""

import numpy as np
import pytest
from helpers import case
from plain import relative

import msctbench as mb
from msctbench.bench.config.compose import compose_job
from msctbench.simulation.pixels import PixelPhantom


def source(*words):
    return compose_job(
        ["geometry=helix", "phantom=ellipsoids", "geometry.size=32", *words]
    ).source()


@pytest.mark.parametrize(
    "words",
    [
        ("geometry.pitch=-1.3", "geometry.rotation=clockwise"),
        ("+geometry.roll_deg=20", "geometry.curved=false", "geometry.size=[28,32]"),
    ],
)
def test_a_phantoms_chords_are_those_of_its_voxels(words):
    found = source("geometry.views=30", *words)
    geometry, phantom = found.geometry, found.phantom
    projected = mb.project(geometry, phantom.images(geometry))
    assert relative(phantom.line_integrals(geometry), projected) < 0.08  # coarse voxels


def test_the_helix_passes_over_the_whole_volume_at_its_pitch():
    helix = source("geometry.pitch=0.8").geometry
    beam_mm = helix.rows * helix.row_mm * helix.source_origin_mm / helix.source_detector_mm
    assert helix.feed_mm == pytest.approx(0.8 * beam_mm)
    assert helix.start_z_mm == pytest.approx(-(helix.slices * helix.slice_mm + beam_mm) / 2)
    assert helix.views_a_pixel == pytest.approx(45 / 0.8, abs=1)


def test_pixels_fill_an_oblong_grid_as_they_do_the_square():
    phantom = PixelPhantom(np.random.default_rng(0).random((1, 5, 5)), ("water",), field_mm=6.0)
    square, oblong = (mb.ParallelBeam(size, 1, [0], 4, 1) for size in (12, (8, 12)))
    np.testing.assert_allclose(phantom.images(oblong), phantom.images(square)[:, 2:10], atol=1e-12)


def test_a_helix_costs_the_dose_of_a_circle():
    """Half the pitch sees each place twice as often, so each ray has half the photons."""
    words = "geometry=helix", "phantom=cylinder", "spectrum=clinical_dual"
    dense, usual = (case(*words, f"geometry.pitch={p}", size=16).scan for p in (0.5, 1))
    assert dense.air_counts.mean() / usual.air_counts.mean() == pytest.approx(0.5, rel=0.06)
