"""What each part of the torso is made of, and how much iodine it takes up."""

from dataclasses import dataclass

import numpy as np

from msctbench.checks import Array
from msctbench.simulation.elements import G_PER_MG, IODINE, SYMBOLS

# ICRU Report 44: the density in g/ml, and then per cent by mass.
_COLUMNS = ("H", "C", "N", "O", "Na", "Mg", "P", "S", "Cl", "K", "Ca", "Fe")
# fmt: off
ICRU = {
    "adipose":       (0.95, 11.4, 59.8, 0.7, 27.8, 0.1, 0.0,  0.0, 0.1, 0.1, 0.0,  0.0, 0.0),
    "blood":         (1.06, 10.2, 11.0, 3.3, 74.5, 0.1, 0.0,  0.1, 0.2, 0.3, 0.2,  0.0, 0.1),
    "breast":        (1.02, 10.6, 33.2, 3.0, 52.7, 0.1, 0.0,  0.1, 0.2, 0.1, 0.0,  0.0, 0.0),
    "cartilage":     (1.10,  9.6,  9.9, 2.2, 74.4, 0.5, 0.0,  2.2, 0.9, 0.3, 0.0,  0.0, 0.0),
    "cortical_bone": (1.92,  3.4, 15.5, 4.2, 43.5, 0.1, 0.2, 10.3, 0.3, 0.0, 0.0, 22.5, 0.0),
    "heart":         (1.06, 10.3, 12.1, 3.2, 73.4, 0.1, 0.0,  0.1, 0.2, 0.3, 0.2,  0.0, 0.1),
    "intestine":     (1.03, 10.6, 11.5, 2.2, 75.1, 0.1, 0.0,  0.1, 0.1, 0.2, 0.1,  0.0, 0.0),
    "kidney":        (1.05, 10.3, 13.2, 3.0, 72.4, 0.2, 0.0,  0.2, 0.2, 0.2, 0.2,  0.1, 0.0),
    "liver":         (1.06, 10.2, 13.9, 3.0, 71.6, 0.2, 0.0,  0.3, 0.3, 0.2, 0.3,  0.0, 0.0),
    "lung":          (1.05, 10.3, 10.5, 3.1, 74.9, 0.2, 0.0,  0.2, 0.3, 0.3, 0.2,  0.0, 0.0),
    "lymph":         (1.03, 10.8,  4.1, 1.1, 83.2, 0.3, 0.0,  0.0, 0.1, 0.4, 0.0,  0.0, 0.0),
    "muscle":        (1.05, 10.2, 14.3, 3.4, 71.0, 0.1, 0.0,  0.2, 0.3, 0.1, 0.4,  0.0, 0.0),
    "nerve":         (1.04, 10.7, 14.5, 2.2, 71.2, 0.2, 0.0,  0.4, 0.2, 0.3, 0.3,  0.0, 0.0),
    "pancreas":      (1.04, 10.6, 16.9, 2.2, 69.4, 0.2, 0.0,  0.2, 0.1, 0.2, 0.2,  0.0, 0.0),
    "red_marrow":    (1.03, 10.5, 41.4, 3.4, 43.9, 0.0, 0.0,  0.1, 0.2, 0.2, 0.2,  0.0, 0.1),
    "skin":          (1.09, 10.0, 20.4, 4.2, 64.5, 0.2, 0.0,  0.1, 0.2, 0.3, 0.1,  0.0, 0.0),
    "spleen":        (1.06, 10.3, 11.3, 3.2, 74.1, 0.1, 0.0,  0.3, 0.2, 0.2, 0.3,  0.0, 0.0),
    "yellow_marrow": (0.98, 11.5, 64.4, 0.7, 23.1, 0.1, 0.0,  0.0, 0.1, 0.1, 0.0,  0.0, 0.0),
}
# fmt: on
PHASES = ("arterial", "portal", "delayed")
_DOSE = (0.8, 1.25)  # of the contrast agent, over the usual one
_UPTAKE = (0.85, 1.15)  # of one part, over the usual one


@dataclass(frozen=True)
class Part:
    """An ICRU `tissue`, of whose volume a share drawn from `share` is `other` (None is gas).

    The share varies from place to place by `texture` times itself. `mg_ml` is the usual iodine in
    each phase, at 26 HU for each mg/ml. A part with a `kind` is a region.
    """

    tissue: str | None
    mg_ml: tuple[float, float, float] = (0, 0, 0)
    kind: str | None = None
    other: str | None = None
    share: tuple[float, float] = (0, 0)
    texture: float = 0.0


_LEFT_HEART = (12.0, 5.5, 3.0)
_RIGHT_HEART = (8.0, 4.8, 2.9)
HEALTHY = {
    "air": Part(None),
    "skin": Part("skin", (0.2, 0.4, 0.4)),
    "fat": Part("adipose", (0, 0.1, 0.1), "tissue", "lymph", (0, 0.04), 0.8),
    "muscle": Part("muscle", (0.2, 0.5, 0.5), "tissue", "adipose", (0.02, 0.15), 0.7),
    "gland": Part("breast", (0.2, 0.5, 0.6), "tissue"),
    "lung": Part("lung", (1.0, 0.6, 0.3), None, None, (0.72, 0.86), 0.025),
    "lung_vessel": Part("blood", (9.0, 5.0, 2.9), "vessel"),
    "myocardium": Part("heart", (2.4, 2.0, 1.3), "organ", "adipose", (0, 0.05), 0.5),
    "left_ventricle": Part("blood", _LEFT_HEART, "blood"),
    "left_atrium": Part("blood", _LEFT_HEART, "blood"),
    "aorta": Part("blood", _LEFT_HEART, "blood"),
    "right_ventricle": Part("blood", _RIGHT_HEART, "blood"),
    "right_atrium": Part("blood", _RIGHT_HEART, "blood"),
    "pulmonary_artery": Part("blood", _RIGHT_HEART, "blood"),
    "superior_vena_cava": Part("blood", (13.0, 4.8, 2.9), "blood"),
    "inferior_vena_cava": Part("blood", (3.0, 4.2, 2.8), "blood"),
    "artery": Part("blood", _LEFT_HEART, "vessel"),
    "vein": Part("blood", (3.0, 6.0, 3.0), "vessel"),
    "liver": Part("liver", (0.8, 2.4, 1.5), "organ", "adipose", (0, 0.1), 0.3),
    "spleen": Part("spleen", (3.2, 3.0, 1.6), "organ", "blood", (0.2, 0.4), 0.3),
    "pancreas": Part("pancreas", (3.2, 2.3, 1.3), "organ", "adipose", (0.03, 0.2), 0.7),
    "renal_cortex": Part("kidney", (6.0, 6.0, 3.0), "organ"),
    "renal_medulla": Part("kidney", (2.0, 4.2, 4.5), "organ", "lymph", (0.1, 0.3), 0.2),
    "gut_wall": Part("intestine", (1.8, 2.2, 1.3)),
    "chyme": Part("lymph", other="adipose", share=(0.05, 0.2), texture=0.5),
    "faeces": Part("intestine", share=(0.15, 0.35), texture=0.9),
    "fluid": Part("lymph", kind="tissue", other="adipose", share=(0.1, 0.2)),
    "cord": Part("nerve"),
    "cartilage": Part("cartilage"),
    "cortex": Part("cortical_bone", other="red_marrow", share=(0.2, 0.45), texture=0.2),
    "vertebra": Part("red_marrow", (0, 0, 0), "bone", "cortical_bone", (0.06, 0.2), 0.18),
    "spongiosa": Part("yellow_marrow", (0, 0, 0), "bone", "cortical_bone", (0.12, 0.24), 0.18),
}
# Fatty liver and muscle, a wet lung, a contrast drink, and marrow that takes up iodine.
DISEASED = HEALTHY | {
    "liver": Part("liver", (0.6, 1.8, 1.2), "organ", "adipose", (0.25, 0.5), 0.15),
    "muscle": Part("muscle", (0.2, 0.5, 0.5), "tissue", "adipose", (0.2, 0.4), 0.5),
    "lung": Part("lung", (1.5, 0.9, 0.5), None, None, (0.55, 0.72), 0.08),
    "chyme": Part("lymph", (7.0, 7.0, 7.0), "organ"),
    "vertebra": Part("yellow_marrow", (0, 0, 0), "bone", "cortical_bone", (0.03, 0.1), 0.3),
    "spongiosa": Part("red_marrow", (1.0, 1.8, 1.2), "marrow", "cortical_bone", (0.25, 0.4), 0.2),
}
LABELS = {name: label for label, name in enumerate(HEALTHY)}


def elements(tissue: str | None) -> Array:
    """(symbol,) in g/ml."""
    found = np.zeros(len(SYMBOLS))
    if tissue is not None:
        density_g_ml, *per_cent = ICRU[tissue]
        found[[SYMBOLS.index(symbol) for symbol in _COLUMNS]] = per_cent
        found *= density_g_ml / 100
    return found


class Makeup:
    """The parts of one patient, whose tissues are drawn by `body` and whose iodine by `scan`."""

    def __init__(
        self,
        parts: dict[str, Part],
        phase: str,
        body: np.random.Generator,
        scan: np.random.Generator,
    ) -> None:
        own = [parts[name] for name in LABELS]
        self._pure = np.array([elements(part.tissue) for part in own]).T
        self._towards_other = np.array([elements(part.other) for part in own]).T - self._pure
        self._shares = np.array([body.uniform(*part.share) for part in own])
        self._textures = np.array([part.texture for part in own])
        usual_mg_ml = np.array([part.mg_ml[PHASES.index(phase)] for part in own])
        uptake = scan.uniform(*_DOSE) * scan.uniform(*_UPTAKE, len(own))
        self._pure[IODINE] = usual_mg_ml * uptake * G_PER_MG

    def maps(self, labels: Array, texture: Array) -> Array:
        """(symbol, ...) in g/ml, for a `texture` of unit variance."""
        shares = np.clip(self._shares[labels] * (1 + self._textures[labels] * texture), 0, 1)
        return self._pure[:, labels] + shares * self._towards_other[:, labels]
