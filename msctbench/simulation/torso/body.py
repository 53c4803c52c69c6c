"""One patient's build: all that is drawn once, and holds at every level.

Lengths are in mm of a standard body, which is then stretched and bent into the patient's own. x
runs to the patient's left, y to the front and z to the head, from 0 at the top of the liver.
"""

import numpy as np

from msctbench.checks import Array
from msctbench.simulation.fields import RandomField

# The inside of the ribs and of the belly's wall, by height.
_CAVITY_Z_MM = (-230, -190, -120, -50, 40, 100, 135, 180)
_HALF_WIDTH_MM = (120, 122, 130, 136, 132, 123, 113, 88)
_HALF_DEPTH_MM = (76, 78, 88, 97, 95, 86, 76, 58)
_BACK_MM = (-66, -68, -78, -85, -85, -85, -85, -80)
# Two bends: the size of each one's features, and its standard deviation.
_BENDS_MM = ((90.0, 3.5), (22.0, 1.0))
# The directions, forwards and upwards, in which vessels leave the root of a lung.
_BRONCHI = (
    (0.5, 1.2), (-0.4, 1.2), (0.1, 0.4), (1.0, 0.1), (-0.8, 0.2), (0.8, -0.7), (-0.6, -0.7),
    (-0.5, -1.8), (0.1, -0.9),
)  # fmt: skip
_MARGIN_MM = 12.0  # on each side, for the bends
OUTER_MUSCLE_MM = 22.0  # at its thickest, on the flank


class Body:
    def __init__(self, rng: np.random.Generator, diseased: bool) -> None:
        self.diseased = diseased
        size = rng.uniform(0.86, 1.08)
        flatness = rng.uniform(0.94, 1.08)
        self.stretch_x = size * flatness
        self.stretch_y = size / flatness
        self.roll_rad = np.deg2rad(rng.uniform(-4, 4))
        self.squareness = rng.uniform(2.15, 2.6)  # the exponent of the cavity's superellipse
        self.fat_mm = 4 + 26 * rng.random() ** 1.5 + 12 * diseased
        self.inner_fat_mm = 1 + self.fat_mm * rng.uniform(0.08, 0.18)  # between the organs
        self.muscularity = rng.uniform(0.7, 1.2)
        self.breast_mm = rng.uniform(14, 32) * (rng.random() < 0.5)
        self.heart = rng.uniform(0.9, 1.08) * (1.15 if diseased else 1)
        self.aorta = rng.uniform(0.88, 1.18)
        self.liver = rng.uniform(0.9, 1.1)
        self.spleen = rng.uniform(0.8, 1.15) * (1.2 if diseased else 1)
        self.stomach = rng.uniform(0.7, 1.1)
        self.breath_mm = rng.uniform(-10, 10)  # lifts the diaphragm
        self.rib_shift_mm = rng.uniform(-12, 12)
        self.effusion_mm = rng.uniform(15, 45, 2) * diseased  # on the right and the left
        self.bends = [
            (RandomField(rng, scale_mm, 3), RandomField(rng, scale_mm, 3), deviation_mm)
            for scale_mm, deviation_mm in _BENDS_MM
        ]
        self.texture = RandomField(rng, 2.5, 3)
        self.patches = RandomField(rng, 7.0, 3)
        self.lung_vessels = np.vstack(
            [
                _tree(rng, (side * 38, -10, 88), (side * 0.8, front, up), 34, 4.5, 6)
                for side in (-1, 1)
                for front, up in _BRONCHI
            ]
        )
        self.liver_veins = np.vstack(
            [
                _tree(rng, (-35, 22, -78), (-1, -0.3, 0.3), 36, 5.0, 5),
                _tree(rng, (-35, 22, -78), (0.1, 0.8, 0.7), 30, 4.0, 4),
                _tree(rng, (-28, -6, -12), (-1, -0.2, -0.8), 40, 4.5, 4),
                _tree(rng, (-28, -6, -12), (-0.5, 1, -0.7), 40, 4.0, 4),
            ]
        )
        self.small_bowel = _loops(rng, 90)

    @property
    def field_mm(self) -> float:
        half_mm = max(_HALF_WIDTH_MM) + 12 + OUTER_MUSCLE_MM * self.muscularity + self.fat_mm
        return float(np.ceil(2 * (half_mm * self.stretch_x + _MARGIN_MM)))

    def cavity_mm(self, z_mm: float) -> tuple[float, float, float]:
        """Its half width, its half depth and the y of its centre."""
        width, depth, back = (
            float(np.interp(z_mm, _CAVITY_Z_MM, values))
            for values in (_HALF_WIDTH_MM, _HALF_DEPTH_MM, _BACK_MM)
        )
        return width, depth, back + depth


def _tree(
    rng: np.random.Generator,
    start_mm: "tuple[float, ...] | Array",
    heading: "tuple[float, ...] | Array",
    length_mm: float,
    radius_mm: float,
    generations: int,
) -> Array:
    """(branch, end, 4): x, y, z and the radius at both ends of each branch of a vessel."""
    direction = np.divide(heading, np.linalg.norm(heading))
    end_mm = start_mm + direction * length_mm * rng.uniform(0.7, 1.2)
    thinner_mm = 0.76 * radius_mm  # about Murray's law for two equal branches
    branches = [np.array([[[*start_mm, radius_mm], [*end_mm, thinner_mm]]])]
    if generations > 1:
        aside = 0.45 * rng.standard_normal(3)
        branches += [
            _tree(rng, end_mm, direction + turn, 0.78 * length_mm, thinner_mm, generations - 1)
            for turn in (aside, -aside)
        ]
    return np.vstack(branches)


def _loops(rng: np.random.Generator, count: int) -> Array:
    """(loop, point, 4): short bent lengths of gut, in the front of the lower belly."""
    middles = rng.uniform((-65, 5, -240), (100, 80, -110), (count, 3))
    steps = rng.normal(0, (13, 9, 11), (count, 2, 3))
    points = np.stack([middles + steps[:, 0], middles, middles + steps[:, 1]], axis=1)
    radii = np.broadcast_to(rng.uniform(8, 12, (count, 1, 1)), (count, 3, 1))
    return np.concatenate([points, radii], axis=2)
