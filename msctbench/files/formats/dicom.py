"""DICOM images: one file, or a folder whose planes are put in order by their positions."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats.dicom_planes import BARE_STARTS, Plane, read_planes
from msctbench.files.formats.placement import ROUNDING, Placement
from msctbench.files.formats.stored import Index, Stored, reading, stack_planes

SUFFIXES = (".dcm", ".dicom", ".ima")
_SAME_PLACE_MM = 1e-4


def is_dicom(path: Path) -> bool:
    """By its mark too, since scanners name these files freely."""
    with path.open("rb") as file:
        start = file.read(132)
    is_bare = start[:2] in BARE_STARTS and not path.suffix[1:].isalpha()
    return start[128:] == b"DICM" or is_bare or path.suffix.lower() in SUFFIXES


def open_dicom(path: Path, files: Sequence[Path], series: str | None) -> Stored:
    """(slice, row, col), or with several monoenergetic images (channel, slice, row, col).

    `series` is a series' number, description or UID.
    """
    by_energy = defaultdict(list)
    for plane in _one_series(path, _planes_in(files), series):
        by_energy[plane.mono_kev or 0].append(plane)
    volumes = [_volume(path, _in_order(path, by_energy[kev])) for kev in sorted(by_energy)]
    return volumes[0] if len(volumes) == 1 else _as_channels(path, volumes)


def _volume(path: Path, planes: Sequence[Plane]) -> Stored:
    positions = [plane.position_mm for plane in planes if plane.position_mm is not None]
    is_placed = len(positions) == len(planes)
    first = planes[0]
    return Stored(
        path,
        (len(planes), *first.shape),
        np.dtype(np.float32),
        lambda axis, index: stack_planes(lambda n: _values(planes[n]), len(planes), axis, index),
        companions=tuple(dict.fromkeys(plane.path for plane in planes)),
        axes=("slice", "row", "col"),
        placement=_placement(path, planes),
        unit=first.unit,
        mono_kev=(first.mono_kev,) if first.mono_kev else None,
        positions_mm=np.array(positions) if is_placed else None,
        frame_of_reference=first.frame_of_reference if is_placed else None,
    )


def _as_channels(path: Path, volumes: Sequence[Stored]) -> Stored:
    first = volumes[0]
    energies = tuple(kev for volume in volumes for kev in volume.mono_kev or ())
    if len(energies) < len(volumes) or not all(_are_alike(first, other) for other in volumes):
        planes = (
            f"{v.shape[0]} at {f'{v.mono_kev[0]:g}' if v.mono_kev else '?'} keV" for v in volumes
        )
        raise InputError(
            f"{path} holds planes of several energies ({', '.join(planes)}), which differ in "
            "place, size or unit. Export each energy as a series of its own, and list the series."
        )

    def read(axis: int | None, index: Index) -> Array:
        if axis == 0:
            return stack_planes(lambda n: volumes[n].read(), len(volumes), axis, index)
        return np.stack([volume.read(axis and axis - 1, index) for volume in volumes])

    return replace(
        first,
        shape=(len(volumes), *first.shape),
        reader=read,
        companions=tuple(dict.fromkeys(file for v in volumes for file in v.companions)),
        axes=("channel", "slice", "row", "col"),
        placement=first.placement and first.placement.renamed((1, 2, 3)),
        mono_kev=energies,
    )


def _are_alike(one: Stored, other: Stored) -> bool:
    if (one.shape, one.unit) != (other.shape, other.unit):
        return False
    if one.placement is None or other.placement is None:
        return one.placement is other.placement
    return one.placement.matches(other.placement, dict(enumerate(one.shape)))


def _values(plane: Plane) -> Array:
    with reading(plane.path):
        return plane.read()


def _planes_in(files: Sequence[Path]) -> list[Plane]:
    planes = []
    for file in files:
        with reading(file):
            found = read_planes(file)
        if not found and file.suffix.lower() in SUFFIXES and file.stat().st_size <= 132:
            raise InputError(f"{file} is empty, or cut short. Copy it again.")
        planes += found
    return [plane for plane in planes if not plane.is_localizer] or planes


def _one_series(path: Path, planes: Sequence[Plane], wanted: str | None) -> list[Plane]:
    if not planes:
        raise InputError(f"{path} holds no grey DICOM image. Name the folder of a CT series.")
    by_series = defaultdict(list)
    for plane in planes:
        by_series[plane.series].append(plane)
    fitting = [
        series
        for series in by_series
        if wanted is None or wanted.strip().lower() in (name.strip().lower() for name in series)
    ]
    if len(fitting) == 1:
        return by_series[fitting[0]]
    listing = "; ".join(
        f"number {number or '?'}, {description!r}, UID {uid}, {len(found)} planes"
        for (number, description, uid), found in list(by_series.items())[:20]
    )
    trouble = f"{len(fitting)} series" + ("" if wanted is None else f" called {wanted!r}")
    raise InputError(
        f"{path} holds {trouble}. Choose one by its number, description or UID, as in "
        f"{{file: {path.name}, series: {planes[0].series[0] or 'UID'}}}. It has: {listing}."
    )


def _in_order(path: Path, planes: Sequence[Plane]) -> list[Plane]:
    """Along the planes' normal. File names and instance numbers often run the other way."""
    first = planes[0]
    for plane in planes[1:]:
        if difference := _difference(first, plane):
            raise InputError(
                f"{plane.path} and {first.path} are of one series, but differ in {difference}. "
                "Put the planes of one volume in a folder of their own."
            )
    if any(plane.position_mm is None for plane in planes):
        if len({plane.order for plane in planes}) < len(planes):
            raise InputError(
                f"The planes of {path} have neither positions nor distinct instance numbers, so "
                "their order is unknown. Export the series again."
            )
        return sorted(planes, key=lambda plane: plane.order)
    normal = np.cross(*_directions(first))
    heights = np.array([normal @ plane.position_mm for plane in planes])
    ordered: list[Plane] = []
    last_height = -np.inf
    for n in np.argsort(heights, kind="stable"):
        if heights[n] - last_height > _SAME_PLACE_MM:
            ordered.append(planes[n])
        elif not _is_copy(planes[n], ordered[-1]):
            raise _two_at_one_place(path, ordered[-1], planes[n], heights[n])
        last_height = heights[n]
    return ordered


def _two_at_one_place(path: Path, plane: Plane, other: Plane, height_mm: float) -> InputError:
    if plane.path == other.path:
        which = f"frames {plane.frame + 1} and {other.frame + 1} of {plane.path.name}"
        fix = "No keV in their headers parts them. Export each as a series of its own"
    else:
        which = f"{plane.path.name} and {other.path.name}"
        fix = "Put each in a folder of its own"
    return InputError(
        f"{path} has two planes at {height_mm:g} mm ({which}), so it holds several energies or "
        f"phases. {fix}, and list the folders."
    )


def _is_copy(plane: Plane, other: Plane) -> bool:
    return plane.identity == other.identity and np.array_equal(_values(plane), _values(other))


def _difference(plane: Plane, other: Plane) -> str | None:
    if plane.shape != other.shape:
        return "size"
    if not np.allclose(plane.spacing_mm or 0, other.spacing_mm or 0, rtol=1e-3, atol=0):
        return "pixel spacing"
    if not np.allclose(_directions(plane), _directions(other), atol=1e-3):
        return "orientation"
    return "unit" if plane.unit != other.unit else None


def _directions(plane: Plane) -> Array:
    return np.eye(3)[:2] if plane.directions is None else plane.directions


def _placement(path: Path, planes: Sequence[Plane]) -> Placement | None:
    first = planes[0]
    if first.spacing_mm is None:
        return None
    across, down = _directions(first)
    steps = {2: first.spacing_mm[1] * across, 1: first.spacing_mm[0] * down}
    positions = np.array([plane.position_mm for plane in planes if plane.position_mm is not None])
    if len(positions) == len(planes) > 1:
        steps[0] = (positions[-1] - positions[0]) / (len(planes) - 1)
        gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        if np.ptp(gaps) > max(ROUNDING * gaps.mean(), 0.011):  # positions often have two decimals
            warnings.warn(
                f"The planes of {path} lie {gaps.min():.4g} to {gaps.max():.4g} mm apart, and are "
                f"taken as evenly spaced, at {gaps.mean():.4g} mm. Check that no file is missing.",
                stacklevel=2,
            )
    elif first.slice_mm:
        steps[0] = first.slice_mm * np.cross(across, down)
    return Placement(np.zeros(3) if first.position_mm is None else first.position_mm, steps)
