"""A generated torso of labelled organs in ICRU's compositions, as a slice or a volume."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.simulation.case import SPLITS
from msctbench.simulation.elements import (
    G_PER_MG,
    IODINE,
    SYMBOLS,
    ElementalPhantom,
    elemental_phantom,
)
from msctbench.simulation.placement import Layout, draw_lesions, log_spread
from msctbench.simulation.torso.body import Body
from msctbench.simulation.torso.frame import VERTEBRA_MM, paint_skeleton, paint_wall
from msctbench.simulation.torso.organs import paint_organs
from msctbench.simulation.torso.section import Section
from msctbench.simulation.torso.tissues import (
    DISEASED,
    HEALTHY,
    LABELS,
    PHASES,
    Makeup,
    Part,
    elements,
)


@dataclass(frozen=True)
class Variant:
    parts: dict[str, Part]
    diseased: bool = False  # more fat, a large heart, plaque, and fluid in chest and belly
    held_out: bool = False  # of all tuning and training


VARIANTS = {"healthy": Variant(HEALTHY), "diseased": Variant(DISEASED, True, True)}
# The vertebra, counted up from the top of the liver, through which each level passes. Chest and
# belly alternate, so that any few patients in a row have both.
LEVELS = {"heart": 1, "liver": -2, "hilum": 4, "kidneys": -5, "dome": 0, "arch": 5, "bowel": -7}
_LEVEL_SPREAD_MM = 8.0  # either way; this misses the discs, so every slice has spongy bone
# The number, the diameters in mm and the share of cortical bone.
_CALCIFICATIONS = (2, (5.0, 12.0), (0.06, 0.18))
_CYST_MM = (8.0, 20.0)
_HOSTS = ("liver", "spleen", "pancreas", "muscle")
_SLICE_PIXELS = 384
_VOLUME_SHAPE = (128, 160, 160)
_BOTTOM_MM = -200.0
_HEIGHT_MM = 360.0
_SAMPLES = 2  # along each side of a pixel, which give an outline its partial volume
_LEAST_REGION_MM2 = {"blood": 100.0, "vessel": 10.0}
_LEAST_OTHER_MM2 = 40.0
_STREAM = 6  # keeps these random numbers apart from the noise's


def torso_phantom(
    split: str,
    patient: int,
    seed: int,
    volume: bool = False,
    variant: str = "healthy",
    level: str | None = None,
    phase: str | None = None,
) -> ElementalPhantom:
    """`split` and `patient` decide the body, and `seed` its iodine and inserts."""
    chosen = VARIANTS[checks.choice("phantom.variant", variant, VARIANTS)]
    seed = checks.whole("phantom.seed", seed, 0)
    phase = checks.choice("phantom.phase", phase or PHASES[seed % len(PHASES)], PHASES)
    if volume and level:
        raise InputError("A volume holds every level. Remove phantom.level, or scan a slice.")
    level = checks.choice("phantom.level", level or list(LEVELS)[patient % len(LEVELS)], LEVELS)
    who = [_STREAM, list(VARIANTS).index(variant), SPLITS.index(split), patient]
    body_rng = np.random.default_rng(who)
    scan_rng = np.random.default_rng([*who, 1 + seed])
    body = Body(body_rng, chosen.diseased)
    makeup = Makeup(chosen.parts, phase, body_rng, scan_rng)

    if volume:
        maps, labels = _volume(body, makeup)
    else:
        z_mm = VERTEBRA_MM * LEVELS[level] + _LEVEL_SPREAD_MM * body_rng.uniform(-1, 1)
        maps, labels = _slice(body, makeup, z_mm, _SLICE_PIXELS)

    slice_mm = _HEIGHT_MM / len(labels) if volume else None
    layout = Layout(labels.shape, body.field_mm / labels.shape[-1], slice_mm, scan_rng)
    _add_inserts(maps, labels, layout, scan_rng)
    for name, part in chosen.parts.items():
        if part.kind:
            least_mm2 = _LEAST_REGION_MM2.get(part.kind, _LEAST_OTHER_MM2)
            layout.mark(name, part.kind, labels == LABELS[name], least_mm2)
    return elemental_phantom(maps, layout, body.field_mm, _HEIGHT_MM if volume else None)


def _volume(body: Body, makeup: Makeup) -> tuple[Array, Array]:
    """A stack of what `_slice` gives, from the feet up."""
    slices, size, _ = _VOLUME_SHAPE
    maps = np.empty((len(SYMBOLS), *_VOLUME_SHAPE), np.float32)
    labels = np.empty(_VOLUME_SHAPE, np.uint8)
    for index in range(slices):
        z_mm = _BOTTOM_MM + (index + 0.5) * _HEIGHT_MM / slices
        maps[:, index], labels[index] = _slice(body, makeup, z_mm, size)
    return maps, labels


def _slice(body: Body, makeup: Makeup, z_mm: float, size: int) -> tuple[Array, Array]:
    """(symbol, row, col) in g/ml, and the labels of the pixels that hold one part alone."""
    section = Section(body, z_mm, _SAMPLES * size)
    paint_wall(section)
    paint_organs(section)
    paint_skeleton(section)
    across_mm = np.arange(size) * body.field_mm / size
    texture = body.texture.on([np.array([z_mm]), across_mm, across_mm])[0]
    samples = [section.labels[r::_SAMPLES, c::_SAMPLES] for r, c in np.ndindex(_SAMPLES, _SAMPLES)]
    is_mixed = np.ptp(samples, axis=0) > 0
    maps = makeup.maps(samples[0], texture)
    mixed = [makeup.maps(labels[is_mixed], texture[is_mixed]) for labels in samples]
    maps[:, is_mixed] = np.mean(mixed, axis=0)
    return maps, samples[0] * ~is_mixed


def _add_inserts(maps: Array, labels: Array, layout: Layout, rng: np.random.Generator) -> None:
    """Lesions, and what could be taken for them: calcifications and a cyst, without iodine."""
    edges = ndimage.morphological_gradient(labels, 3, axes=(-2, -1)) > 0
    room = np.isin(labels, [LABELS[name] for name in _HOSTS]) & ~edges
    centres = np.flatnonzero(room)
    column = (slice(None), *[None] * labels.ndim)
    for diameter_mm, contrast in draw_lesions(rng):
        if spot := layout.place("lesion", "lesion", diameter_mm, centres, room):
            # A tumour is more or less watery, so its brightness alone does not give its iodine.
            watery = rng.random()
            tumour = watery * elements("lymph") + (1 - watery) * elements("muscle")
            spot.blend(maps[:IODINE], tumour[:IODINE][column])
            maps[IODINE][spot.box] += spot.cover * contrast * G_PER_MG
    count, diameters_mm, shares = _CALCIFICATIONS
    for diameter_mm in log_spread(rng, count, *diameters_mm)[::-1]:
        if spot := layout.place("calcification", "calcification", diameter_mm, centres, room):
            share = rng.uniform(*shares)
            mineralised = share * elements("cortical_bone") + (1 - share) * elements("muscle")
            spot.blend(maps, mineralised[column])
    if spot := layout.place("cyst", "tissue", rng.uniform(*_CYST_MM), centres, room):
        spot.blend(maps, elements("lymph")[column])
