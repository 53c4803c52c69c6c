"""Places with a lesion and places without, on which detection is scored."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from msctbench.checks import Array
from msctbench.projection.geometry import Geometry
from msctbench.simulation.case import Region, Site
from msctbench.simulation.placement import GAP_MM

FREE_SITES = 19  # for each lesion: one that outshines them all is found at 5 % of false alarms
_HOST_KINDS = ("tissue", "organ")
_AROUND = 2  # pixels around a site for each pixel in it
_LEAST_AROUND = 8
_LEAST_CHOICE = 0.1  # the share of the hosts' pixels, deepest first, that a site may always take


class _Host:
    """A region in which lesions may lie."""

    def __init__(self, mask: Array, spacing_mm: Array) -> None:
        self.pixels = np.flatnonzero(mask)
        self.points_mm = np.argwhere(mask) * spacing_mm
        self.tree = KDTree(self.points_mm)
        box = ndimage.find_objects(mask.astype(np.int8))[0]
        padded = np.pad(mask[box], 1)
        self.depth_mm = ndimage.distance_transform_edt(padded, spacing_mm)[padded]

    def nearest(self, centre_mm: Array, count: int, skipped: int = 0) -> Array:
        """Flat indices of `count` pixels after the nearest `skipped`; fewer in a small host."""
        last = min(skipped + count, len(self.pixels))
        ranks = np.arange(max(min(skipped, last - _LEAST_AROUND), 0), last) + 1
        return self.pixels[self.tree.query(centre_mm, ranks)[1]]


def lesion_sites(regions: Sequence[Region], geometry: Geometry) -> list[Site]:
    """Each lesion in soft tissue, followed by `FREE_SITES` of its size in the lesions' hosts."""
    spacing_mm = np.array([getattr(geometry, "slice_mm", 0), geometry.pixel_mm, geometry.pixel_mm])
    spacing_mm = spacing_mm[-len(geometry.image_shape) :]
    lesions = [r for r in regions if r.kind == "lesion" and not r.name.startswith("bone_")]
    hosts = [_Host(r.mask, spacing_mm) for r in regions if r.kind in _HOST_KINDS]
    hosts = [host for host in hosts if len(host.pixels) > _LEAST_AROUND]
    if not lesions or not hosts:
        return []
    centres_mm = [np.argwhere(lesion.mask).mean(axis=0) * spacing_mm for lesion in lesions]
    homes = [_home(hosts, centre_mm) for centre_mm in centres_mm]
    used = [host for host in hosts if host in homes]
    owners = np.repeat(np.arange(len(used)), [len(host.pixels) for host in used])
    points_mm = np.concatenate([host.points_mm for host in used])
    depths_mm = np.concatenate([host.depth_mm for host in used])
    rng = np.random.default_rng(0)  # the phantom is random already
    sites = []
    for lesion, centre_mm, home in zip(lesions, centres_mm, homes, strict=True):
        diameter_mm = float(lesion.diameter_mm or geometry.pixel_mm)
        inside = np.flatnonzero(lesion.mask)
        around = max(_AROUND * len(inside), _LEAST_AROUND)
        sites.append(Site(inside, home.nearest(centre_mm, around), diameter_mm, True))
        # A lesion's host keeps clear of it, so a free site's ring leaves the same gap.
        reach_mm = diameter_mm / 2 + GAP_MM + geometry.pixel_mm / 2
        needed_mm = min(diameter_mm / 2, np.quantile(depths_mm, 1 - _LEAST_CHOICE))
        choice = np.flatnonzero(depths_mm >= needed_mm)
        for pick in rng.choice(choice, FREE_SITES, replace=len(choice) < FREE_SITES):
            host = used[owners[pick]]
            gap = host.tree.query_ball_point(points_mm[pick], reach_mm, return_length=True)
            disc = host.nearest(points_mm[pick], len(inside))
            sites.append(Site(disc, host.nearest(points_mm[pick], around, gap), diameter_mm, False))
    return sites


def _home(hosts: Sequence[_Host], centre_mm: Array) -> _Host:
    return min(hosts, key=lambda host: host.tree.query(centre_mm, _LEAST_AROUND)[0].mean())
