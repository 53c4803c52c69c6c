"""A plain CT image as Schneider's elemental tissues, with iodine that owes nothing to its HU.

The HU say only where soft tissue and bone are. Whether a part holds iodine, and how much, is drawn.
"""

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.simulation.case import REFERENCE_KEV
from msctbench.simulation.elements import G_PER_MG, IODINE, ElementalPhantom, elemental_phantom
from msctbench.simulation.fields import RandomField
from msctbench.simulation.placement import Layout, draw_lesions, log_spread, spread
from msctbench.simulation.schneider_table import elements_of
from msctbench.simulation.segmentation import Anatomy

# The number, the diameters in mm and the iodine in mg/ml of each kind of insert.
POOLS = (2, (25.0, 45.0), (4.0, 14.0))
VESSELS = (4, (4.0, 10.0), (4.0, 14.0))
ORGAN_MG_ML = (1.0, 5.0)
MARROW_MG_ML = (1.0, 3.0)
_CALCIFICATIONS = (3, (5.0, 14.0), (150.0, 350.0))  # in HU: as bright as a vessel
_BLOOD_HU = (35.0, 55.0)
_BLUR_MM = 0.7  # or the image's own noise would pass for fat and mineral
_SOFT_HU = (-150.0, 120.0)  # from fat to where the table's mineral begins
_LEAN_HU = -10.0
_SPONGY_HU = (100.0, 450.0)
_CORTEX_MM = 3.5  # with the blurred rim outside it, which has the HU of spongy bone
_UNDER_SKIN_MM = 10.0  # inserts lie deeper than this
_ORGAN_RADIUS_MM = 8.0  # an organ is lean tissue that holds a ball of this radius
_MOST_ORGANS = 6
_ENHANCED = 2 / 3  # the share of the organs that take up iodine
_LEAST_REGION_MM2 = 30.0
_OTHER_KEV = 85.0  # as if the image came from a harder beam: its bone is then denser
_STREAM = 5  # keeps these random numbers apart from the noise's


def schneider(anatomy: Anatomy, seed: int) -> ElementalPhantom:
    """Iodine is even within each part, and has sharp edges."""
    scene = _Scene(anatomy, np.random.default_rng([seed, _STREAM]))
    scene.add_lesions(soft_edged=False)
    return scene.phantom(REFERENCE_KEV)


def schneider_graded(anatomy: Anatomy, seed: int) -> ElementalPhantom:
    """Iodine varies within each part, perfuses lung and fat too, and fades at a lesion's edge.

    Soft tissue is up to 2 % denser or lighter than the table has it, and bone is denser.
    """
    rng = np.random.default_rng([seed, _STREAM, 1])
    scene = _Scene(anatomy, rng)
    scene.iodine_mg_ml *= np.exp(0.25 * scene.field(20.0))
    perfused = np.clip(1 + scene.hu / 1000, 0, 1) * ~anatomy.bone * ~scene.calcified
    scene.iodine_mg_ml += rng.uniform(0.5, 1.2) * np.exp(0.5 * scene.field(40.0)) * perfused
    scene.add_lesions(soft_edged=True)
    return scene.phantom(_OTHER_KEV, density_factor=rng.uniform(0.98, 1.02))


class _Scene:
    """The plain `hu` and the `iodine_mg_ml` of a patient, with everything in them but lesions."""

    def __init__(self, anatomy: Anatomy, rng: np.random.Generator) -> None:
        self._anatomy = anatomy
        self._rng = rng
        self._spacing_mm = anatomy.in_plane(anatomy.pixel_mm, anatomy.slice_mm or 0)
        self._layout = Layout(anatomy.hu.shape, anatomy.pixel_mm, anatomy.slice_mm, rng)
        smooth_hu = anatomy.smooth_hu
        self._soft = (smooth_hu > _SOFT_HU[0]) & (smooth_hu < _SOFT_HU[1]) & ~anatomy.bone
        self._lean = self._soft & (smooth_hu > _LEAN_HU)
        depth_mm = ndimage.distance_transform_edt(anatomy.body, self._spacing_mm)
        self._room = self._soft & (depth_mm > _UNDER_SKIN_MM)
        self._centres = np.flatnonzero(self._room & self._lean)
        self._organs = self._find_organs()
        self._marrow = self._choose_marrow()
        self.hu = self._blurred(anatomy.hu)
        self.iodine_mg_ml = self._blurred(self._enhancement())
        self.calcified = np.zeros(self.hu.shape, bool)
        self._add_blood("blood_pool", "blood", *POOLS)
        self._add_blood("vessel", "vessel", *VESSELS)
        self._add_calcifications()

    def field(self, scale_mm: float) -> Array:
        axes_mm = [np.arange(n) * mm for n, mm in zip(self.hu.shape, self._spacing_mm, strict=True)]
        return RandomField(self._rng, scale_mm, len(axes_mm)).on(axes_mm)

    def add_lesions(self, soft_edged: bool) -> None:
        """Each lies within one organ, or outside all, so that its surroundings are even."""
        edges = ndimage.morphological_gradient(self._organs, 3, axes=(-2, -1)) > 0
        room = self._lean & ~edges
        centres = np.flatnonzero(room)
        for diameter_mm, contrast in draw_lesions(self._rng):
            if spot := self._layout.place("lesion", "lesion", diameter_mm, centres, room):
                # A paraboloid twice as high holds as much iodine as the disc.
                profile = 2 * np.maximum(1 - spot.radius**2, 0) if soft_edged else spot.cover
                self.iodine_mg_ml[spot.box] += contrast * profile

    def phantom(self, energy_kev: float, density_factor: float = 1.0) -> ElementalPhantom:
        anatomy = self._anatomy
        mineralised = anatomy.bone & (anatomy.smooth_hu > _SPONGY_HU[0])
        clear_of_marrow = ~ndimage.maximum_filter(self._marrow, 3, axes=(-2, -1))
        regions = [
            *((f"organ_{n}", "organ", self._organs == n) for n in range(1, self._organs.max() + 1)),
            ("marrow", "marrow", self._marrow),
            ("bone", "bone", mineralised & clear_of_marrow),
            ("soft_tissue", "tissue", self._lean & (self._organs == 0)),
            ("fat", "tissue", self._soft & ~self._lean),
        ]
        for name, kind, mask in regions:
            self._layout.mark(name, kind, mask, _LEAST_REGION_MM2)
        maps = elements_of(self.hu, energy_kev)
        maps *= density_factor
        maps[IODINE] = self.iodine_mg_ml * G_PER_MG
        return elemental_phantom(maps, self._layout, anatomy.field_mm, anatomy.height_mm)

    def _blurred(self, image: Array) -> Array:
        sigmas = self._anatomy.in_plane(_BLUR_MM / self._anatomy.pixel_mm, 0)
        return ndimage.gaussian_filter(image.astype(np.float64), sigmas, truncate=2.0)

    def _find_organs(self) -> Array:
        """Labels of the largest thick parts of the lean tissue, from 1."""
        depth_mm = ndimage.distance_transform_edt(self._lean, self._spacing_mm)
        cores, _ = ndimage.label(depth_mm > _ORGAN_RADIUS_MM)
        sizes = np.bincount(cores.ravel())[1:]
        ranks = np.argsort(np.argsort(-sizes, kind="stable")) + 1
        cores = np.r_[0, ranks * (ranks <= _MOST_ORGANS)][cores]
        distance_mm, nearest = ndimage.distance_transform_edt(
            cores == 0, self._spacing_mm, return_indices=True
        )
        return cores[tuple(nearest)] * (self._lean & (distance_mm < 1.5 * _ORGAN_RADIUS_MM))

    def _choose_marrow(self) -> Array:
        """The spongy bone on one side of a line through the thickest of it.

        Spongy bone with iodine and without then lie side by side, at the same HU.
        """
        anatomy = self._anatomy
        smooth_hu = anatomy.smooth_hu
        depth_mm = ndimage.distance_transform_edt(anatomy.bone, self._spacing_mm)
        spongy = (depth_mm > _CORTEX_MM) & (smooth_hu > _SPONGY_HU[0]) & (smooth_hu < _SPONGY_HU[1])
        *_, row, col = np.unravel_index(np.argmax(depth_mm * spongy), depth_mm.shape)
        rows, cols = np.indices(spongy.shape[-2:], sparse=True)
        turn = self._rng.uniform(0, 2 * np.pi)
        return spongy & ((rows - row) * np.sin(turn) + (cols - col) * np.cos(turn) > 0)

    def _enhancement(self) -> Array:
        count = self._organs.max()
        enhanced = int(np.ceil(_ENHANCED * count))
        levels = np.r_[spread(self._rng, enhanced, *ORGAN_MG_ML), np.zeros(count - enhanced)]
        organs = np.r_[0, self._rng.permutation(levels)][self._organs]
        return organs + self._marrow * self._rng.uniform(*MARROW_MG_ML)

    def _add_blood(
        self,
        name: str,
        kind: str,
        count: int,
        diameters_mm: tuple[float, float],
        mg_ml: tuple[float, float],
    ) -> None:
        levels = self._rng.permutation(spread(self._rng, count, *mg_ml))
        sizes_mm = spread(self._rng, count, *diameters_mm)[::-1]
        for diameter_mm, level in zip(sizes_mm, levels, strict=True):
            if spot := self._layout.place(name, kind, diameter_mm, self._centres, self._room):
                spot.blend(self.hu, self._rng.uniform(*_BLOOD_HU))
                spot.blend(self.iodine_mg_ml, level)

    def _add_calcifications(self) -> None:
        count, diameters_mm, hu = _CALCIFICATIONS
        kind = "calcification"
        for diameter_mm in log_spread(self._rng, count, *diameters_mm)[::-1]:
            if spot := self._layout.place(kind, kind, diameter_mm, self._centres, self._room):
                spot.blend(self.hu, self._rng.uniform(*hu))
                spot.blend(self.iodine_mg_ml, 0)
                self.calcified[spot.box] |= spot.cover > 0
