"""Maps of iodine, hydroxyapatite and water from a clinical slice in HU.

Water takes whatever attenuation the other materials leave, so the maps give back the slice's HU at
`REFERENCE_KEV`, noise and all, except where an insert is put in. How much the others take is drawn
from the seed and varies over the slice: the maps are not a function of the HU picture.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.materials import attenuation_table, material
from msctbench.simulation.case import REFERENCE_KEV as REFERENCE_KEV
from msctbench.simulation.inserts import Canvas
from msctbench.simulation.pixels import PixelPhantom
from msctbench.simulation.placement import log_spread, spread
from msctbench.simulation.segmentation import NOISE_MM, Anatomy, segment

RULES = ("enhancement", "territories")
LESION_G_ML = (0.001, 0.012)
LESION_MM = (3.0, 30.0)
_MATERIALS = ("iodine", "gadolinium", "hydroxyapatite", "titanium", "water")
_HIDDEN_G_ML = (0.001, 0.005)  # more would take the water below fat's attenuation
_IMPLANT_MM = (8.0, 16.0)  # from a spinal rod to the stem of a hip
_TITANIUM_G_ML = 4.5
_LEAST_WATER = 0.5  # the share of a pixel's attenuation that an agent leaves, at least
_STREAM = 1  # keeps the phantom's random numbers apart from those of noise with the same seed


@dataclass(frozen=True)
class Recipe:
    """How a slice becomes materials, and what is put in.

    Under the `rule` "enhancement", iodine explains part of what makes soft tissue bright. Under
    "territories" it fills sharp-edged patches, whatever their HU: keep that rule out of training,
    to test whether a learned prior reads the data. `lesions` hold an agent and are brighter for it;
    `hidden_lesions` hold an agent and look as before; `calcifications` look like lesions and hold
    mineral. `implants` are titanium rods in bone. With `gadolinium`, both agents are used.
    """

    rule: str = RULES[0]
    lesions: int = 6
    hidden_lesions: int = 2
    calcifications: int = 3
    implants: int = 0
    iodine: bool = True
    gadolinium: bool = False
    iodine_in_bone: bool = False

    def __post_init__(self) -> None:
        checks.choice("phantom.rule", self.rule, RULES)
        for name in ("lesions", "hidden_lesions", "calcifications", "implants"):
            count = checks.whole(f"phantom.{name}", getattr(self, name), 0)
            checks.number(f"phantom.{name}", count, 0, 100)
        for name in ("iodine", "gadolinium", "iodine_in_bone"):
            checks.flag(f"phantom.{name}", getattr(self, name))
        if self.iodine_in_bone and not self.iodine:
            raise InputError("phantom.iodine_in_bone needs phantom.iodine=true.")

    @property
    def agents(self) -> list[str]:
        return [name for name in ("iodine", "gadolinium") if getattr(self, name)]


def anatomy_phantom(
    hu: Array, pixel_mm: float, seed: int, recipe: Recipe = Recipe()
) -> PixelPhantom:
    """From a (row, col) slice in HU. For many seeds, `segment` once and call `decompose`."""
    return decompose(segment(hu, pixel_mm), seed, recipe)


def decompose(anatomy: Anatomy, seed: int, recipe: Recipe = Recipe()) -> PixelPhantom:
    """The phantom, at its true size. `Recipe` says what it holds."""
    rng = np.random.default_rng([checks.whole("phantom.seed", seed, 0), _STREAM])
    worth = water_equivalents()
    total = 1 + anatomy.hu / 1000
    # The g of water that a g of mineral displaces. Its volume alone would make that 0.32.
    displaced = rng.uniform(0.2, 0.45)
    mineral_gain = worth["hydroxyapatite"] - displaced
    maps = {"hydroxyapatite": _mineral_hu(anatomy, rng) / 1000 / mineral_gain}
    rule = _enhancement if recipe.rule == "enhancement" else _territories
    for agent in recipe.agents:
        share = rule(anatomy, rng) / 1000 / len(recipe.agents)
        maps[agent] = np.minimum(share, (1 - _LEAST_WATER) * total) / worth[agent]
    if recipe.iodine_in_bone:
        marrow = anatomy.bone * _ramp(anatomy.smooth_hu, 0, 100) * _ramp(total, 0.8, 1)
        maps["iodine"] += marrow * _field(anatomy, rng, 0.001, 0.004)
    maps["water"] = total - sum(worth[name] * image for name, image in maps.items())

    canvas = Canvas(anatomy, maps, worth, rng)
    for diameter_mm in rng.uniform(*_IMPLANT_MM, recipe.implants):
        canvas.implant(diameter_mm, "titanium", _TITANIUM_G_ML)
    _add_inserts(canvas, recipe, mineral_gain, rng)
    names = [name for name in _MATERIALS if name in maps]
    stack = np.maximum(np.stack([maps[name] for name in names], dtype=np.float32), 0)
    labels, marks = canvas.regions()
    materials = [material(name) for name in names]
    return PixelPhantom(stack, materials, anatomy.field_mm, labels, marks, anatomy.height_mm)


@functools.cache
def water_equivalents() -> dict[str, float]:
    """The g of water that attenuate as a g of each material does, at `REFERENCE_KEV`."""
    per_mm = attenuation_table(_MATERIALS, np.array([REFERENCE_KEV]))[0]
    return dict(zip(_MATERIALS, (per_mm / per_mm[-1]).tolist(), strict=True))


def _add_inserts(
    canvas: Canvas, recipe: Recipe, mineral_gain: float, rng: np.random.Generator
) -> None:
    def draws(count: int, g_ml: tuple[float, float]) -> list[tuple[float, float]]:
        """Diameters, largest first as they are the hardest to place, with concentrations."""
        diameters = log_spread(rng, count, *LESION_MM)
        return list(zip(diameters[::-1], rng.permutation(spread(rng, count, *g_ml)), strict=True))

    agents = recipe.agents
    if agents:
        for number, (diameter_mm, g_ml) in enumerate(draws(recipe.lesions, LESION_G_ML)):
            canvas.lesion(diameter_mm, agents[number % len(agents)], g_ml)
        for number, (diameter_mm, g_ml) in enumerate(draws(recipe.hidden_lesions, _HIDDEN_G_ML)):
            canvas.lesion(diameter_mm, agents[number % len(agents)], g_ml, hidden=True)
    for diameter_mm, g_ml in draws(recipe.calcifications, LESION_G_ML):
        canvas.calcification(diameter_mm, g_ml * water_equivalents()["iodine"], mineral_gain)
    if recipe.iodine_in_bone:
        for g_ml in spread(rng, 2, *LESION_G_ML):
            canvas.bone_lesion(rng.uniform(6, 14), "iodine", g_ml)


def _mineral_hu(anatomy: Anatomy, rng: np.random.Generator) -> Array:
    """What bone has over its marrow, which is anything from fatty to red."""
    marrow_hu = _field(anatomy, rng, -50, 40)
    # The ramp keeps mineral out of the spinal canal, and out of the noise beside a bone.
    present = anatomy.bone * _ramp(anatomy.smooth_hu, 50, 130)
    return present * np.maximum(anatomy.hu - marrow_hu, 0)


def _enhancement(anatomy: Anatomy, rng: np.random.Generator) -> Array:
    """The HU owed to an agent: part of the excess over plain tissue, and a faint blush."""
    plain_hu = rng.uniform(25, 55)
    excess = np.maximum(anatomy.smooth_hu - plain_hu, 0) * _field(anatomy, rng, 0.4, 1.0)
    blush = _ramp(anatomy.smooth_hu, -30, 20) * _field(anatomy, rng, 0, rng.uniform(0, 25))
    return (excess + blush) * _clear_of_bone(anatomy)


def _territories(anatomy: Anatomy, rng: np.random.Generator) -> Array:
    """The HU owed to an agent: none or up to 100, in the cells around a dozen random points."""
    inside = np.argwhere(anatomy.body)
    points = inside[rng.integers(len(inside), size=12)]
    levels = rng.uniform(20, 100, len(points)) * (np.arange(len(points)) % 3 > 0)
    axes: tuple[Array, ...] = np.indices(anatomy.hu.shape, np.float32, sparse=True)
    distances = [sum((axis - at) ** 2 for axis, at in zip(axes, p, strict=True)) for p in points]
    soft = _ramp(anatomy.smooth_hu, -200, -120) * _clear_of_bone(anatomy)
    return (levels[np.argmin(distances, axis=0)] * soft).astype(np.float32)


def _clear_of_bone(anatomy: Anatomy) -> Array:
    """0 in bone, rising to 1 within 3 mm, beyond which smoothing carries none of its HU."""
    sigmas = anatomy.in_plane(NOISE_MM / anatomy.pixel_mm, 0)
    blurred = ndimage.gaussian_filter(anatomy.bone.astype(np.float32), sigmas)
    return _ramp(-blurred, -0.25, 0) * ~anatomy.bone


def _field(anatomy: Anatomy, rng: np.random.Generator, low: float, high: float) -> Array:
    """A smooth random picture between two values, which changes over a fifth of the field."""
    knots = 6
    field = rng.uniform(low, high, (knots,) * anatomy.hu.ndim)
    for length in anatomy.hu.shape:
        distance = np.abs(np.linspace(0, knots - 1, length) - np.arange(knots)[:, None])
        field = np.tensordot(field, np.cos(np.minimum(distance, 1) * np.pi / 2) ** 2, (0, 0))
    return field.astype(np.float32)


def _ramp(values: Array, low: float, high: float) -> Array:
    return np.clip((values - low) / (high - low), 0, 1)
