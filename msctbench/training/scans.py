"""Random scans to train on: any of the bases, objects, scanners, doses, sizes and beams."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from msctbench.bench.problems.geometry import build_geometry
from msctbench.bench.problems.sampling import share_of_dose
from msctbench.checks import Array
from msctbench.physics.bowtie import Bowtie
from msctbench.physics.materials import material
from msctbench.projection.geometry import Beam, ParallelBeam
from msctbench.scan import Scan
from msctbench.simulation.phantom import Phantom
from msctbench.simulation.pixels import PixelPhantom
from msctbench.simulation.simulate import Noise, Realism, simulate
from msctbench.training import bases
from msctbench.training.bodies import Cohort, random_body
from msctbench.training.draws import chance, log_uniform, pick
from msctbench.training.scanners import PAPER_PHOTONS, random_scanner, wrong_model
from msctbench.training.shapes import random_shapes
from msctbench.training.targets import target_images

# Sizes, and how often each is drawn. A large scan gives many patches, and takes long.
SIZES = {64: 0.2, 96: 0.22, 128: 0.29, 160: 0.2, 256: 0.083, 352: 0.007}
LEAST_VIEWS_A_PIXEL = 0.1
_VOLUMES = 0.035  # their share of the scans
_VOLUME_SIZE = 64
_VOLUME_SLICES = 12
# A clinical dose: this many photons on the benchmark's reference ray.
_CLINICAL_PHOTONS = 2.3e6
_REFERENCE_RAY = {"views": 1000, "width_mm": 1.0, "height_mm": 2.0}


class Drawn(NamedTuple):
    scan: Scan
    target: Array  # (material, *image_shape) in g/ml


def random_scan(
    rng: np.random.Generator, cohort: Cohort, shares: Mapping[tuple[str, ...], float], largest: int
) -> Drawn:
    """A scan of at most `largest` pixels a side, in one of the bases in `shares`."""
    names = pick(rng, shares)
    basis = [material(name) for name in names]
    stand_ins = bases.stand_ins_of(names)
    two_agents = "gadolinium" in stand_ins
    is_body = chance(rng, 0.25 if two_agents else 0.78)
    phantom: Phantom
    if is_body:
        phantom = random_body(rng, cohort, 1 + two_agents, bases.renaming_for(names))
    else:
        phantom = random_shapes(rng, stand_ins, bases.renaming_for(names))
    assert phantom.field_mm is not None
    field_mm = phantom.field_mm * pick(rng, {1: 0.7, 1.1: 0.2, 1.3: 0.1})
    if chance(rng, _VOLUMES):
        sampling = _volume_sampling(rng, min(_VOLUME_SIZE, largest), field_mm)
        phantom = _swept(rng, phantom, 2 * sampling["size"])
    else:
        sampling = _slice_sampling(rng, min(pick(rng, SIZES), largest), field_mm)
    geometry = build_geometry(sampling, bins=1, materials=1)

    is_clinical = chance(rng, 0.75 if is_body else 0.15 if two_agents else 0.5)
    scanner = random_scanner(rng, len(names))
    scanner = replace(scanner, dose=_dose(rng, geometry, is_clinical, is_body))
    scan, truth = simulate(
        phantom,
        geometry,
        scanner,
        basis,
        realism=Realism(chance(rng, 0.05), 3 if geometry.side <= 160 else 2, 2),
        noise=Noise(chance(rng, 0.985), 300.0 * chance(rng, 0.15)),
        seed=int(rng.integers(2**31)),
        told=wrong_model(rng, scanner, basis) if chance(rng, 0.15) else None,
        switching=len(scanner.sources) > 1 and chance(rng, 0.25),
        bowtie=Bowtie(edge_mm=rng.uniform(15, 40)) if chance(rng, 0.7 * is_clinical) else None,
        in_tissue=is_body,
    )
    if not two_agents:
        truth = target_images(phantom, geometry, basis, scanner.model(basis))
    return Drawn(scan, truth)


def _dose(rng: np.random.Generator, geometry: Beam, is_clinical: bool, is_body: bool) -> float:
    """Times the paper's photons a ray."""
    if is_clinical:
        usual = _CLINICAL_PHOTONS * share_of_dose(_REFERENCE_RAY, geometry) / PAPER_PHOTONS
        return usual * float(rng.lognormal(-0.15, 0.6))
    return log_uniform(rng, 0.07, 150 if is_body or chance(rng, 0.3) else 20)


def _slice_sampling(rng: np.random.Generator, size: int, field_mm: float) -> dict[str, Any]:
    beam = _fan(rng, field_mm) if chance(rng, 0.65) else {"type": "parallel", "arc_deg": 180}
    # Views a pixel of the side. The default is 2.8.
    span = pick(rng, {None: 0.56, (0.8, 2.5): 0.28, (LEAST_VIEWS_A_PIXEL, 0.8): 0.16})
    if span:
        beam["views"] = 4 * max(round(size * log_uniform(rng, *span) / 4), 2)
    if chance(rng, 0.25):
        beam["detectors"] = round(size * rng.uniform(1.3, 2.4))
    return {"size": size, "field_mm": field_mm, **beam}


def _volume_sampling(rng: np.random.Generator, size: int, field_mm: float) -> dict[str, Any]:
    """A helix of either sense, or a circle."""
    beam = _fan(rng, field_mm) | {"type": "cone", "height_mm": field_mm * _VOLUME_SLICES / size}
    if chance(rng, 0.75):
        del beam["arc_deg"]
        beam |= {"pitch": rng.uniform(0.7, 1.3) * pick(rng, {1: 1, -1: 1}), "rows": 6}
    return {"size": size, "field_mm": field_mm, **beam}


def _fan(rng: np.random.Generator, field_mm: float) -> dict[str, Any]:
    near_mm = max(rng.uniform(500, 650), field_mm)
    distances = {"source_origin_mm": near_mm, "source_detector_mm": 1.8 * near_mm}
    return {"type": "fan", "arc_deg": 360, "curved": chance(rng, 0.4), **distances}


def _swept(rng: np.random.Generator, phantom: Phantom, side: int) -> PixelPhantom:
    """A volume in which a slice shrinks and turns along z, as its organs would."""
    assert phantom.field_mm is not None
    images = phantom.images(ParallelBeam(side, phantom.field_mm / side, np.zeros(1), 1, 1.0))
    most_shrink = rng.uniform(0.05, 0.25)
    most_turn = rng.uniform(-0.25, 0.25)
    centre = np.full(2, (side - 1) / 2)
    planes = []
    for height in np.linspace(0, 1, 2 * _VOLUME_SLICES):
        cos, sin = np.cos(most_turn * height), np.sin(most_turn * height)
        matrix = np.array([[cos, -sin], [sin, cos]]) / (1 - most_shrink * height)
        offset = centre - matrix @ centre
        planes.append([ndimage.affine_transform(x, matrix, offset, order=1) for x in images])
    return PixelPhantom(np.stack(planes, axis=1), phantom.materials, phantom.field_mm)
