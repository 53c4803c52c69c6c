"""Scans of discs in plain NumPy, with exact chords: data that owe nothing to our simulator."""

import functools

import numpy as np

import msctbench as mb
from msctbench.physics.materials import attenuation_table

ENERGIES_KEV = np.arange(15.5, 120)
# x, y and radius in mm, and what each adds in g/ml.
DISCS = [
    (0, 0, 70, {"water": 1}),
    (-32, 8, 16, {"iodine": 0.008}),
    (30, 22, 14, {"iodine": 0.003}),
]


def tube(kvp, aluminium_mm, copper_mm=0.0):
    """Kramers' law behind filters, as shares."""
    depth = attenuation_table(["Al", "Cu"], ENERGIES_KEV) @ [2.7 * aluminium_mm, 8.96 * copper_mm]
    photons = np.maximum(kvp / ENERGIES_KEV - 1, 0) * np.exp(-depth)
    return photons / photons.sum()


@functools.cache
def counter(materials=("iodine", "water"), photons=1e5):
    bins = np.digitize(ENERGIES_KEV, [34, 50, 70])
    return model_of(photons * tube(120, 3) * (bins == np.arange(4)[:, None]), materials)


def model_of(spectra, materials=("iodine", "water")):
    attenuation = attenuation_table(materials, ENERGIES_KEV)
    return mb.SpectralModel(spectra, attenuation, materials, ENERGIES_KEV)


def beam(size=32, views=72, cells_a_pixel=1, arc_deg=180, field_mm=160):
    pixel_mm = field_mm / size
    angles = np.arange(views) * arc_deg / views
    return mb.ParallelBeam(
        size, pixel_mm, angles, 3 * size * cells_a_pixel // 2, pixel_mm / cells_a_pixel
    )


def mean_counts(geometry, model, discs=DISCS):
    """Each cell averages three rays."""
    total = 0
    for shift in (-1 / 3, 0, 1 / 3):
        angles, t = geometry.lines(shift)
        z = np.zeros((len(model.materials), *geometry.sinogram_shape))
        for x, y, radius, g_ml in discs:
            off = t - x * np.cos(np.radians(angles)) - y * np.sin(np.radians(angles))
            for name, value in g_ml.items():
                z[model.materials.index(name)] += 2 * value * np.sqrt((radius**2 - off**2).clip(0))
        total = total + np.tensordot(
            model.spectra, np.exp(-np.tensordot(model.attenuation, z, 1)), 1
        )
    return total / 3


def scan_of(geometry, model, discs=DISCS, seed=0, **more):
    counts = np.random.default_rng(seed).poisson(mean_counts(geometry, model, discs))
    return mb.Scan(counts, geometry, model, **more)


def disc(geometry, x, y, radius, fine=1):
    size = geometry.image_shape[-1] * fine
    mm = (np.arange(size) - (size - 1) / 2) * geometry.pixel_mm / fine
    return np.hypot(mm - x, -mm[:, None] - y) <= radius


def truth_of(geometry, model, discs=DISCS):
    size = geometry.image_shape[-1]
    truth = np.zeros((len(model.materials), size, size), np.float32)
    for x, y, radius, g_ml in discs:
        cover = disc(geometry, x, y, radius, 8).reshape(size, 8, size, 8).mean(axis=(1, 3))
        for name, value in g_ml.items():
            truth[model.materials.index(name)] += value * cover
    return truth
