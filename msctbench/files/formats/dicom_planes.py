"""The planes in one DICOM file: where each lies, and its values."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.files.formats.dicom_pixels import Pixels
from msctbench.files.formats.dicom_values import ValueMapping, first_stated, value_mapping
from msctbench.moved import moved_names

__getattr__ = moved_names(
    __name__, {"msctbench.files.formats.dicom_values": ("AIR_HU", "without_padding")}
)
# Older files have no preamble, and begin at once with a tag of group 2 or 8.
BARE_STARTS = (b"\x02\x00", b"\x08\x00")


@dataclass(frozen=True, eq=False)
class Plane:
    path: Path
    frame: int
    series: tuple[str, str, str]  # its number, description and UID
    identity: tuple[str, int]  # the same in two copies of one file
    order: tuple[int, int]  # instance and frame, for planes that state no position
    is_localizer: bool
    shape: tuple[int, int]
    spacing_mm: tuple[float, float] | None  # between rows, and between columns
    slice_mm: float | None
    position_mm: Array | None
    directions: Array | None  # (2, 3): along a row, and down a column
    frame_of_reference: str
    mono_kev: float | None  # of a monoenergetic image
    mapping: ValueMapping
    pixels: Pixels

    @property
    def unit(self) -> str | None:
        return self.mapping.unit

    def read(self) -> Array:
        """(row, col), in `unit`."""
        return self.mapping.apply(self.pixels.read(self.frame))


def read_planes(path: Path) -> list[Plane]:
    """From the header alone. Empty for a file that holds no DICOM image."""
    from pydicom.errors import InvalidDicomError

    try:
        dataset = _dataset(path)
    except InvalidDicomError:
        return []
    if "Rows" not in dataset:
        return []
    pixels = Pixels.of(path, dataset)
    if dataset.get("SamplesPerPixel", 1) != 1:  # a screenshot, or a report in colour
        return []
    return [_plane(pixels, dataset, n) for n in range(int(dataset.get("NumberOfFrames") or 1))]


def _dataset(path: Path) -> Any:
    """The header; the pixels stay in the file until they are asked for."""
    import pydicom

    with path.open("rb") as file:
        is_bare = file.read(2) in BARE_STARTS
    with warnings.catch_warnings(action="ignore"):  # of names and dates that break the standard
        dataset = pydicom.dcmread(path, defer_size=4096, force=is_bare)
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    return dataset


def _plane(pixels: Pixels, dataset: Any, frame: int) -> Plane:
    path = pixels.path
    own = dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    holders = [*own, *dataset.get("SharedFunctionalGroupsSequence", []), dataset]

    def items(group: str) -> list[Any]:
        """A multi-frame file states them for this frame or for all; others, at the top."""
        return next((list(holder.get(group)) for holder in holders if holder.get(group)), [])

    def stated(group: str, keyword: str) -> Any:
        nested = [item for holder in holders for item in holder.get(group, [])]
        return first_stated([*nested, dataset], keyword)

    def vector(group: str, keyword: str) -> Array | None:
        values = stated(group, keyword)
        return None if values is None else np.array([float(value) for value in values])

    spacing = vector("PixelMeasuresSequence", "PixelSpacing")
    if spacing is None:  # a radiograph states it on the detector
        spacing = vector("PixelMeasuresSequence", "ImagerPixelSpacing")
    pitch = stated("PixelMeasuresSequence", "SpacingBetweenSlices")
    pitch = pitch or stated("PixelMeasuresSequence", "SliceThickness")
    directions = vector("PlaneOrientationSequence", "ImageOrientationPatient")
    position = vector("PlanePositionSequence", "ImagePositionPatient")
    if frame and "PerFrameFunctionalGroupsSequence" not in dataset and position is not None:
        # An older multi-frame file gives its first frame's position alone.
        across, down = np.eye(3)[:2] if directions is None else directions.reshape(2, 3)
        offsets = dataset.get("GridFrameOffsetVector")
        offset = offsets[frame] - offsets[0] if offsets else frame * float(pitch or 1)
        position = position + offset * np.cross(across, down)
    mono_kev = stated("MultienergyCTCharacteristicsSequence", "MonoenergeticEnergyEquivalent")
    series = [str(dataset.get(f"Series{key}") or "") for key in ("Number", "Description")]
    return Plane(
        path=path,
        frame=frame,
        series=(series[0], series[1], str(dataset.get("SeriesInstanceUID", ""))),
        identity=(str(dataset.get("SOPInstanceUID") or path), frame),
        order=(int(dataset.get("InstanceNumber") or 0), frame),
        is_localizer="LOCALIZER" in (dataset.get("ImageType") or ()),
        shape=(int(dataset.Rows), int(dataset.Columns)),
        spacing_mm=None if spacing is None or not spacing.all() else (spacing[0], spacing[1]),
        slice_mm=abs(float(pitch)) if pitch else None,
        position_mm=position,
        directions=None if directions is None else directions.reshape(2, 3),
        frame_of_reference=str(dataset.get("FrameOfReferenceUID") or ""),
        mono_kev=float(mono_kev) if mono_kev else None,
        mapping=value_mapping(path, dataset, items),
        pixels=pixels,
    )
