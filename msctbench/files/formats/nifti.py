"""NIfTI images, through nibabel: scaled values, in the file's own order of voxels."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from msctbench.checks import Array
from msctbench.files.formats.placement import LPS_TO_RAS, Placement, length_mm
from msctbench.files.formats.stored import Index, Stored, one_position


def open_nifti(path: Path) -> Stored:
    import nibabel

    image: Any = nibabel.load(path)
    shape = tuple(int(length) for length in image.shape)

    @functools.cache
    def values(_volume: tuple[int, ...]) -> Any:
        """A .nii.gz stays open at each volume, so that no slice makes it unpack from the start."""
        opened: Any = nibabel.load(path, mmap=False, keep_file_open=path.suffix.lower() == ".gz")
        return opened.dataobj

    def read(axis: int | None, index: Index) -> Array:
        if axis != 2:
            return np.asarray(values(())[one_position(axis, index)])
        planes = [values(volume)[:, :, index, *volume] for volume in np.ndindex(shape[3:])]
        return np.stack(planes, axis=-1).reshape(*planes[0].shape, *shape[3:])

    axes: list[str | None] = ["col", "row", "slice", *[None] * len(shape)][: len(shape)]
    further = [axis for axis in range(3, len(shape)) if shape[axis] > 1]
    if further:
        axes[further[-1]] = "channel"
    return Stored(
        path, shape, image.get_data_dtype(), read, axes=tuple(axes), placement=_placement(image)
    )


def _placement(image: Any) -> Placement:
    header = image.header
    scale = length_mm(header.get_xyzt_units()[0]) or 1.0
    if not (header["sform_code"] or header["qform_code"]):  # no orientation is stated
        return Placement.along_axes(dict(enumerate(scale * np.array(header.get_zooms()[:3]))))
    affine = scale * (LPS_TO_RAS @ image.affine)[:3]
    return Placement(affine[:, 3], dict(enumerate(affine.T[: min(len(image.shape), 3)])))
