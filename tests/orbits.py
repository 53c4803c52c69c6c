"""Scans of volumes, and their rays and chords from the documented conventions alone."""

import dataclasses

import numpy as np
from scipy.spatial.transform import Rotation

import msctbench as mb
from msctbench.projection.geometry import VectorBeam, even_angles_deg


def cone(size=32, views=60, arc_deg=360, **more):
    given = {
        "size": size, "slices": size, "pixel_mm": 1.0, "detectors": 3 * size // 2,
        "rows": 3 * size // 2, "detector_mm": 1.6, "source_origin_mm": 3.0 * size,
        "source_detector_mm": 5.0 * size, "angles_deg": even_angles_deg(views, arc_deg, 7),
    }  # fmt: skip
    return mb.ConeBeam(**given | more)


def vector_beam(like, vectors):
    return dataclasses.replace(VectorBeam.of(like), vectors=vectors)


def turned(geometry, rotation_deg):
    matrix = Rotation.from_rotvec(rotation_deg, degrees=True).as_matrix()
    return vector_beam(geometry, (geometry.poses.vectors.reshape(-1, 3) @ matrix.T).reshape(-1, 12))


def helix(pitch=1.0, arc_deg=1440, **more):
    """Its 12 rows see 11.5 mm of the axis."""
    feed_mm = 11.52 * pitch
    start_z_mm = -feed_mm * abs(arc_deg) / 720
    given = {"rows": 12, "feed_mm": feed_mm, "start_z_mm": start_z_mm}
    return cone(32, abs(arc_deg) // 5, arc_deg, **given | more)


def wobbling():
    circle = cone(32, 72)
    table = circle.poses.vectors.copy()
    table[:, :6] += np.random.default_rng(0).normal(0, 1, (72, 6))
    return vector_beam(circle, table)


def saddle():
    return cone(32, 72, source_z_mm=6 * np.cos(np.radians(even_angles_deg(72, 720))))


def stacked_circles():
    angles = np.concatenate([even_angles_deg(72, arc_deg) for arc_deg in (360, -360, 360)])
    return cone(32, angles_deg=angles, rows=20, source_z_mm=np.repeat([-10, 0, 10], 72))


ORBITS = {
    "helix": helix,
    "curved, clockwise and falling": lambda: helix(-1, -1440, curved=True, offset_mm=0.4),
    "steep helix": lambda: helix(1.4, -1080),
    "flat helix": lambda: helix(-0.4, 2520, curved=True),
    "displaced helix": lambda: helix(0.6, 1800, offset_mm=-26),
    "rolled helix": lambda: helix(roll_deg=-2, curved=True),
    "rolled": lambda: cone(32, 72, roll_deg=4, row_offset_mm=3),
    "rolled and short": lambda: cone(32, 48, -216, roll_deg=-4),
    "rolled and displaced": lambda: cone(32, 72, roll_deg=2, offset_mm=28),
    "on its side": lambda: cone(32, 72, roll_deg=93, rows=44),
    "upside down": lambda: cone(32, 72, roll_deg=180, offset_mm=2, row_offset_mm=3),
    "wobbling": wobbling,
    "saddle": saddle,
    "stacked circles": stacked_circles,
    "leaning axis": lambda: turned(cone(32, 72), [5, -3, 0]),
    "oblique axis": lambda: turned(cone(32, 72, curved=True), [40, 25, 10]),
    "helix along y": lambda: turned(helix(arc_deg=1800), [90, 0, 0]),
}


def rays(geometry):
    """Sources and directions (3, ray)."""
    if isinstance(geometry, VectorBeam):
        return _rays_of_table(geometry)
    g = geometry
    theta, v, u = np.meshgrid(
        np.radians(g.angles_deg),
        (np.arange(g.rows) - (g.rows - 1) / 2) * g.row_mm,
        (np.arange(g.detectors) - (g.detectors - 1) / 2) * g.detector_mm,
        indexing="ij",
    )
    far, roll = g.source_detector_mm, np.radians(g.roll_deg)
    side, ahead = (far * np.sin(u / far), far * np.cos(u / far)) if g.curved else (u, far)
    side, v = side * np.cos(roll) - v * np.sin(roll), side * np.sin(roll) + v * np.cos(roll)
    facing, side = (theta - g.offset_mm / far, side) if g.curved else (theta, side + g.offset_mm)
    cos, sin = np.cos(facing), np.sin(facing)
    z = g.start_z_mm + g.feed_mm * np.abs(theta - theta[0]) / (2 * np.pi)
    z = z if g.source_z_mm is None else z + g.source_z_mm[:, None, None]
    sources = np.stack([g.source_origin_mm * np.sin(theta), -g.source_origin_mm * np.cos(theta), z])
    directions = np.stack([side * cos - ahead * sin, side * sin + ahead * cos, v + g.row_offset_mm])
    return sources.reshape(3, -1), directions.reshape(3, -1)


def _rays_of_table(g):
    source, centre, u, v = g.vectors.T.reshape(4, 3, -1, 1, 1)
    row, col = (np.arange(n) - (n - 1) / 2 for n in (g.rows, g.detectors))
    along = u * col
    if g.radius_mm:
        normal = np.cross(u, v, axis=0)
        normal *= np.sign((normal * (source - centre)).sum(0)) / np.linalg.norm(normal, axis=0)
        cell = np.linalg.norm(u, axis=0)
        angle = col * cell / g.radius_mm
        along = g.radius_mm * (u / cell * np.sin(angle) + normal * (1 - np.cos(angle)))
    sources, directions = np.broadcast_arrays(source, centre + along + v * row[:, None] - source)
    return sources.reshape(3, -1), directions.reshape(3, -1)


def centres(geometry):
    """x, y and z of every voxel."""
    k, row, col = (i - (len(i) - 1) / 2 for i in map(np.arange, geometry.image_shape))
    z, y, x = np.meshgrid(k * geometry.slice_mm, -row, col, indexing="ij")
    return np.stack([x * geometry.pixel_mm, y * geometry.pixel_mm, z])


def box_chords(geometry, middles, widths):
    """(ray, box) lengths. A ray along a face counts half, as the mean of four rays around it."""
    sources, directions = (a[:, :, None] for a in rays(geometry))
    directions = np.where(np.abs(directions) < 1e-9, 1e-30, directions)
    half, total = np.reshape(widths, (3, 1, 1)) / 2, 0
    for shift in ((1, 1, 1), (1, 1, -1), (-1, -1, 1), (-1, -1, -1)):
        gap = np.reshape(middles, (3, 1, -1)) - sources + 1e-9 * np.reshape(shift, (3, 1, 1))
        a, b = (gap - half) / directions, (gap + half) / directions
        enters = np.maximum(np.minimum(a, b).max(axis=0), 0)
        total += np.maximum(np.maximum(a, b).min(axis=0) - enters, 0)
    return total / 4 * np.linalg.norm(directions, axis=0)


def ellipsoid(geometry, middle, radii):
    """Its exact chords, and each voxel's distance from its middle, in radii."""
    middle, radii = np.reshape(middle, (3, 1)), np.reshape(radii, (3, 1))
    sources, directions = rays(geometry)
    p, d = (sources - middle) / radii, directions / radii
    a, b, c = (d * d).sum(0), (p * d).sum(0), (p * p).sum(0) - 1
    chords = 2 * np.sqrt(np.maximum(b * b - a * c, 0)) / a * np.linalg.norm(directions, axis=0)
    distance = np.linalg.norm((centres(geometry).reshape(3, -1) - middle) / radii, axis=0)
    return chords.reshape(geometry.sinogram_shape), distance.reshape(geometry.image_shape)
