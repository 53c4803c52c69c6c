"""Means and noise in a case's regions of interest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from msctbench.checks import Array
from msctbench.simulation.case import Case, Region

MG = 1000.0  # mg in a g
# A material counts as present in a region that has this share of its highest concentration.
_PRESENT = 0.1
_SKIN_G_ML = 0.5  # half of water's density


class RegionMeter:
    """Reads the regions' means by their pixels' indices: masks would cost a whole image each."""

    def __init__(self, regions: Sequence[Region]) -> None:
        self._pixels = [np.flatnonzero(region.mask) for region in regions]
        # Both are (region, material).
        self.true = np.nan_to_num([r.g_ml for r in regions]) if regions else np.empty((0, 0))
        highest = self.true.max(axis=0, initial=0)
        self.present = (self.true > 0) & (self.true >= _PRESENT * highest)

    def means(self, images: Array) -> Array:
        """(region, material)."""
        flat = images.reshape(len(images), -1)
        means = [flat.take(pixels, 1).mean(axis=1, dtype=np.float64) for pixels in self._pixels]
        return np.reshape(means, (len(self._pixels), len(images)))

    def deviations(self, images: Array) -> Array:
        """|mean / true mean - 1| of each material in each region where it is present."""
        if not self._pixels:
            return np.empty(0)
        return np.abs(self.means(images)[self.present] / self.true[self.present] - 1)


def stated_deviations(images: Array, regions: Sequence[Region]) -> Array:
    """|mean - stated| of every stated value, over that value.

    Zero, and any other that is too small to count as present, goes against the material's largest
    stated value; or, if it has none, against the least of the other materials' largest.
    """
    if not regions:
        return np.empty(0)
    stated = np.array([region.g_ml for region in regions])
    size = np.abs(np.nan_to_num(stated))
    largest = size.max(axis=0)
    if not largest.any():
        return np.empty(0)
    largest = np.where(largest > 0, largest, largest[largest > 0].min())
    scale = np.where(size >= _PRESENT * largest, size, largest)
    return (np.abs(RegionMeter(regions).means(images) - stated) / scale)[~np.isnan(stated)]


def region_table(images: Array, case: Case) -> list[dict[str, Any]]:
    """A row for each region and material: the true and found means, bias and noise, in mg/ml."""
    return [
        {
            "region": region.name,
            "kind": region.kind,
            "diameter_mm": region.diameter_mm,
            "material": name,
            "true_mg_ml": MG * float(true),
            "mean_mg_ml": MG * float(values.mean()),
            "bias_mg_ml": MG * float(values.mean() - true),
            "noise_mg_ml": MG * float(values.std()),
        }
        for region in case.regions
        for name, true, values in zip(
            case.scan.materials, region.g_ml, _inside(images, region), strict=True
        )
    ]


def body_mask(case: Case) -> Array:
    """All within the skin, lungs included. It needs the case's matter or its truth."""
    if case.body is not None:
        return case.body
    assert case.truth is not None
    solid = case.truth.sum(axis=0) > _SKIN_G_ML
    in_plane = np.ones((1,) * (solid.ndim - 2) + (3, 3), bool)
    return ndimage.binary_fill_holes(solid, in_plane)


def _inside(images: Array, region: Region) -> Array:
    """(material, pixel), in float64."""
    return images.reshape(len(images), -1).take(np.flatnonzero(region.mask), 1).astype(np.float64)
