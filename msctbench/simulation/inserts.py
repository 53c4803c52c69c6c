"""Lesions, calcifications and implants, painted into a patient's maps at random places."""

from collections.abc import Mapping

import numpy as np

from msctbench.checks import Array
from msctbench.simulation.case import Mark
from msctbench.simulation.placement import Layout, Spot
from msctbench.simulation.segmentation import Anatomy

_SOFT_HU = (-150.0, 300.0)  # from fat to enhanced blood
_ORGAN_HU = 0.0  # inserts prefer what is denser than this to fat
_BONE_HU = 150.0


class Canvas:
    """Changes `maps`, in g/ml by material, in place. `worth` holds their water equivalents."""

    def __init__(
        self,
        anatomy: Anatomy,
        maps: dict[str, Array],
        worth: Mapping[str, float],
        rng: np.random.Generator,
    ) -> None:
        self._anatomy = anatomy
        self._maps = maps
        self._worth = worth
        hu = anatomy.smooth_hu
        self._soft = (hu > _SOFT_HU[0]) & (hu < _SOFT_HU[1]) & ~anatomy.bone
        self._bone = anatomy.bone & (hu > _BONE_HU)
        self._organs = self._soft & (hu > _ORGAN_HU)
        self._organ_centres = np.flatnonzero(self._organs if self._organs.any() else self._soft)
        self._layout = Layout(hu.shape, anatomy.pixel_mm, anatomy.slice_mm, rng)
        self._place = self._layout.place

    def lesion(self, diameter_mm: float, agent: str, g_ml: float, hidden: bool = False) -> None:
        """Tissue with `g_ml` of the agent. If `hidden`, water gives way so that the HU stay."""
        name = "hidden_lesion" if hidden else "lesion"
        if spot := self._place(name, "lesion", diameter_mm, self._organ_centres, self._soft):
            added = self._blend(spot, agent, g_ml)
            if hidden:
                self._maps["water"][spot.box] -= self._worth[agent] * added

    def calcification(self, diameter_mm: float, brightness: float, gain: float) -> None:
        """Mineral in place of the agents, which adds the attenuation of `brightness` g/ml of water.

        A g/ml of mineral adds that of `gain`, after the water that it displaces.
        """
        kind = "calcification"
        if spot := self._place(kind, kind, diameter_mm, self._organ_centres, self._soft):
            for agent in self._maps.keys() - {"water", "hydroxyapatite"}:
                self._blend(spot, agent, 0)
            added = self._blend(spot, "hydroxyapatite", brightness / gain)
            self._maps["water"][spot.box] -= (self._worth["hydroxyapatite"] - gain) * added

    def bone_lesion(self, diameter_mm: float, agent: str, g_ml: float) -> None:
        """Bone that keeps its mineral, and has `g_ml` of the agent too."""
        centres = np.flatnonzero(self._bone)
        if spot := self._place("bone_lesion", "lesion", diameter_mm, centres, self._anatomy.bone):
            self._blend(spot, agent, g_ml)

    def implant(self, diameter_mm: float, metal: str, g_ml: float) -> None:
        """Metal in place of everything else, centred in bone if there is any."""
        centres = np.flatnonzero(self._bone) if self._bone.any() else self._organ_centres
        self._maps.setdefault(metal, np.zeros_like(self._maps["water"]))
        if spot := self._place(
            "implant", "metal", diameter_mm, centres, self._soft | self._anatomy.bone
        ):
            for name in self._maps:
                self._blend(spot, name, g_ml if name == metal else 0)

    def regions(self) -> tuple[Array, dict[str, Mark]]:
        """Labels from 1, and what each marks: the inserts, then what is left of three tissues."""
        self._layout.mark("bone", "bone", self._bone)
        self._layout.mark("soft_tissue", "tissue", self._organs)
        self._layout.mark("fat", "tissue", self._soft & ~self._organs)
        return self._layout.labels, self._layout.marks

    def _blend(self, spot: Spot, name: str, g_ml: float) -> Array:
        """Set a material's density in the spot, and return the change."""
        added = spot.cover * (g_ml - self._maps[name][spot.box])
        self._maps[name][spot.box] += added
        return added
