"""Helices and free vectors: their projectors beside RTK, and a helix at ten times the turns."""

import dataclasses
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from timing import Row, at_least, at_most, case, child, cone_case, ms, scaled
from volumes import pair_against_rtk

import msctbench as mb
from msctbench import cli
from msctbench.bench.provenance.environment import peak_memory_mb
from msctbench.files.specs.scan_writer import write_scan

_TURNS = 10  # of the short helix: about one slab
_VIEWS_A_TURN = 90


def orbit_projectors() -> Iterator[Row]:
    helix = case("geometry=helix", "geometry.curved=false", "phantom=ellipsoids", size=128)
    ratio, detail = pair_against_rtk(helix.scan.geometry, helix.truth)
    yield at_least("Helical projector pair, against RTK's Joseph pair", 20, ratio, detail)
    cone = cone_case()
    ratio, detail = pair_against_rtk(free_vectors(cone.scan.geometry), cone.truth)
    yield at_least("Projector pair with free vectors, against RTK's Joseph pair", 8, ratio, detail)


def free_vectors(circle: Any) -> Any:
    """With the detector rolled by 2°, and with it and the source a voxel astray in each view."""
    table = mb.VectorBeam.of(dataclasses.replace(circle, roll_deg=2))
    vectors = table.vectors.copy()
    vectors[:, :6] += np.random.default_rng(0).normal(0, circle.pixel_mm, (circle.views, 6))
    return dataclasses.replace(table, vectors=vectors)


def long_helix() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [write_helix(Path(folder) / str(k), k * max(2, scaled(_TURNS))) for k in (1, 10)]
        child(solve, str(paths[0]))  # compiles
        short, long = (child(solve, str(path))[0] for path in paths)
    detail = f"{ms(long['seconds'])} against {ms(short['seconds'])}, with cp_tv"
    growth = long["seconds"] / short["seconds"]
    yield at_most("A helix of ten times the turns, time", 12, growth, detail)
    detail = f"{long['peak_mb']:.0f} MB against {short['peak_mb']:.0f} MB"
    growth = long["peak_mb"] / short["peak_mb"]
    yield at_most("A helix of ten times the turns, peak memory", 1.25, growth, detail)


def write_helix(folder: Path, turns: int) -> Path:
    """A long cylinder with inserts, at 48² and a pitch of 1. Every turn has the same mean."""
    plain = case("geometry=cone", "phantom=cylinder", "spectrum=two_bins", size=48)
    circle, rows = plain.scan.geometry, 8
    zoom = circle.source_detector_mm / circle.source_origin_mm
    turn = dataclasses.replace(
        circle, angles_deg=np.arange(_VIEWS_A_TURN) * 360 / _VIEWS_A_TURN, rows=rows,
        row_mm=circle.slice_mm * zoom,
    )  # fmt: skip
    mean = plain.scan.model.expected_counts(mb.project(turn, plain.truth))
    feed_mm = rows * circle.slice_mm
    helix = dataclasses.replace(
        turn, angles_deg=np.arange(turns * _VIEWS_A_TURN) * 360 / _VIEWS_A_TURN,
        slices=rows * (turns - 1), feed_mm=feed_mm, start_z_mm=-feed_mm * turns / 2,
    )  # fmt: skip
    counts = np.random.default_rng(0).poisson(np.tile(mean, (1, turns, 1, 1)))
    scan = mb.Scan(counts, helix, plain.scan.model)
    return write_scan(folder / "scan.yaml", scan, None, ".npy", overwrite=False)[0]


def solve(path: str) -> dict[str, float]:
    start = time.perf_counter()
    if cli.main(["reconstruct", path, "--overwrite"]):
        raise SystemExit(f"{path} was not reconstructed.")
    return {"seconds": time.perf_counter() - start, "peak_mb": peak_memory_mb()}
