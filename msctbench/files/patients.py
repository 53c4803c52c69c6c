"""Clinical CT images in HU, from one file or from a folder of several patients."""

import fnmatch
import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.formats import dicom
from msctbench.files.formats.dicom_planes import read_planes
from msctbench.files.formats.stored import reading
from msctbench.files.formats.volumes import Volume, as_volume, open_volume
from msctbench.files.spec import files_in

# The slices that pydicom and pydicom-data install.
SAMPLES = {
    "abdomen": "explicit_VR-UN.dcm",
    "head": "693_UNCR.dcm",
    "skull": "J2K_pixelrep_mismatch.dcm",
}
_ARRAYS = (".npy", ".npz")
_VOLUMES = (".nii", ".nii.gz", ".mha", ".mhd")
_MODALITIES = ("CT", "OT", "")  # converters write "other", or nothing
_EVEN = 0.01  # spacings that differ by less than this share count as equal


@dataclass(frozen=True, eq=False)
class Patient:
    """Axial slices, named by their path less its suffix, and `path/3` if it has several people."""

    name: str
    files: tuple[Path, ...]
    pixel_mm: Array  # (slice,)
    slice_mm: float | None  # None unless the slices are known to lie evenly
    read: Callable[[int], Array]  # a slice's index -> (row, col) in HU

    @property
    def slices(self) -> int:
        return len(self.pixel_mm)


def sample_path(name: str) -> Path:
    """The file of one of `SAMPLES`. Nothing is downloaded."""
    from pydicom.data import get_testdata_file

    found = get_testdata_file(SAMPLES[checks.choice("sample", name, SAMPLES)], download=False)
    if found is None:
        raise InputError(f"The {name} slice is not installed. Run: pip install pydicom-data")
    return Path(str(found))


def find_patients(
    path: Path,
    include: Sequence[str] = (),
    exclude: Sequence[str] = (),
    pixel_mm: float | None = None,
    slice_mm: float | None = None,
    series: str | None = None,
) -> list[Patient]:
    """Those in a file, in a DICOM series, or anywhere under a folder, in the order of their names.

    `include` and `exclude` are patterns such as `chest*`, for a patient's name or its first parts.
    The spacings are for arrays that do not hold their own, and `series` for DICOM folders.
    """
    is_one = path.is_file() or _is_image(path)
    entries = [path] if is_one else _images_under(path)
    if not entries:
        raise InputError(
            f"{path} holds no CT image. Put in DICOM series (a folder each), or files that end in "
            f"{', '.join(_VOLUMES + _ARRAYS)}."
        )
    root = path.parent if is_one else path
    found = [p for entry in entries for p in _open(entry, root, pixel_mm, slice_mm, series)]
    used = {"pixel_mm": [p.pixel_mm[0] for p in found], "slice_mm": [p.slice_mm for p in found]}
    for key, given in (("pixel_mm", pixel_mm), ("slice_mm", slice_mm)):
        if given is not None and given not in used[key]:
            raise InputError(f"The images at {path} state their own spacing. Remove {key}.")
    for pattern in (*include, *exclude):
        if not any(_matches(patient, [pattern]) for patient in found):
            names = ", ".join(patient.name for patient in found)
            raise InputError(f"No patient in {path} matches {pattern!r}. There are: {names}.")
    kept = [p for p in found if _matches(p, include or ["*"]) and not _matches(p, exclude)]
    if not kept:
        raise InputError(f"include and exclude leave none of the patients in {path}.")
    return kept


def _matches(patient: Patient, patterns: Sequence[str]) -> bool:
    parts = patient.name.split("/")
    names = ["/".join(parts[:count]) for count in range(1, len(parts) + 1)]
    return any(fnmatch.fnmatchcase(name, pattern) for name in names for pattern in patterns)


def _is_image(path: Path) -> bool:
    """Whether this is one file of images, or a folder with DICOM files directly in it."""
    if path.is_dir():
        files = [entry for entry in path.iterdir() if entry.is_file()]
        return any(map(_is_dicom_image, files)) and not any(map(_has_known_suffix, files))
    return not path.name.startswith(".") and (_has_known_suffix(path) or _is_dicom_image(path))


def _is_dicom_image(path: Path) -> bool:
    """A disc's index, DICOMDIR, and a dose report are DICOM files too, but hold none."""
    with reading(path):
        return dicom.is_dicom(path) and bool(read_planes(path))


def dicom_text(path: Path, keyword: str) -> str:
    """An entry of a file's header; empty if it has none, or is no DICOM file."""
    import pydicom

    with reading(path):
        if not dicom.is_dicom(path):
            return ""
        return str(pydicom.dcmread(path, force=True, specific_tags=[keyword]).get(keyword) or "")


def _has_known_suffix(path: Path) -> bool:
    return path.name.lower().endswith(_ARRAYS + _VOLUMES)


def _images_under(folder: Path) -> list[Path]:
    found = []
    for entry in sorted(folder.iterdir()):
        if _is_image(entry):
            found.append(entry)
        elif entry.is_dir() and not entry.is_symlink() and not entry.name.startswith("."):
            found += _images_under(entry)
    return found


def _open(
    path: Path, root: Path, pixel_mm: float | None, slice_mm: float | None, series: str | None
) -> list[Patient]:
    stem = path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem
    name = (path.parent.relative_to(root) / stem).as_posix()
    if path.suffix.lower() in _ARRAYS:
        return _open_array(name, path, pixel_mm, slice_mm)
    if path.is_dir() and series is None and (groups := _series_of_many_people(path)):
        return [
            _patient(f"{name}/{own}", path, as_volume(dicom.open_dicom(path, files, None), files))
            for own, files in sorted(groups.items())
        ]
    return [_patient(name, path, open_volume(path, series))]


def _series_of_many_people(folder: Path) -> dict[str, list[Path]]:
    """The files of each series, by `patient's ID/count`. Empty if all are of one patient.

    One patient's series are phases or energies of one body, among which the user must choose.
    """
    people: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for file in filter(_is_dicom_image, files_in(folder)):
        people[dicom_text(file, "PatientID")][dicom_text(file, "SeriesInstanceUID")].append(file)
    if len(people) < 2:
        return {}
    return {
        f"{person}/{count}": files
        for person, series in people.items()
        for count, files in enumerate(series.values(), 1)
    }


def _patient(name: str, path: Path, volume: Volume) -> Patient:
    _check_is_hu(path, volume)
    between_slices, between_rows, between_cols = volume.spacing_mm
    if abs(between_rows / between_cols - 1) > _EVEN:
        raise InputError(
            f"{path} has axial pixels of {between_rows:g} by {between_cols:g} mm. Resample it to "
            "square ones."
        )
    spacings = np.full(volume.shape[0], between_cols)
    return Patient(name, volume.files, spacings, between_slices, volume.read)


def _check_is_hu(path: Path, volume: Volume) -> None:
    modality = dicom_text(volume.files[0], "Modality")
    if modality not in _MODALITIES:
        raise InputError(f"{path} has the modality {modality}. Give CT images in HU.")
    if volume.unit and not volume.unit.lower().startswith(("hu", "hounsfield")):
        raise InputError(
            f"The header of {path} gives the unit {volume.unit}, not HU. Use the scanner's CT "
            "images, not its material maps."
        )


def _open_array(
    name: str, path: Path, pixel_mm: float | None, slice_mm: float | None
) -> list[Patient]:
    """An .npy, or an .npz with `hu` and any of `pixel_mm`, `z_mm` and `patient` for each slice."""
    stamp = path.stat().st_mtime_ns
    count = len(_slices(path, stamp))
    notes = _notes(path, count)
    if "pixel_mm" not in notes and pixel_mm is None:
        raise InputError(f"{path} does not state its pixel size. Give pixel_mm.")
    spacings = notes.get("pixel_mm", np.full(count, pixel_mm))
    people = notes.get("patient", np.zeros(count))

    def patient(label: str, own: Array) -> Patient:
        step = slice_mm
        if "z_mm" in notes:
            steps = np.diff(notes["z_mm"][own])
            even = len(steps) and np.ptp(steps) < _EVEN * abs(steps.mean())
            step = abs(float(steps.mean())) if even else None
            own = own[np.argsort(notes["z_mm"][own])]
        return Patient(label, (path,), spacings[own], step, lambda n: _slices(path, stamp)[own[n]])

    return [
        patient(f"{name}/{who}" if "patient" in notes else name, np.flatnonzero(people == who))
        for who in np.unique(people)
    ]


def _notes(path: Path, count: int) -> dict[str, Array]:
    if path.suffix.lower() != ".npz":
        return {}
    with reading(path), np.load(path) as archive:
        notes = {key: archive[key] for key in ("pixel_mm", "z_mm", "patient") if key in archive}
    for key, values in notes.items():
        if values.size not in (1, count):
            raise InputError(f"{path}: {key} has {values.size} values for {count} slices.")
    return {key: np.broadcast_to(values.ravel(), count) for key, values in notes.items()}


@functools.lru_cache(maxsize=8)
def _slices(path: Path, _changed_ns: int) -> Array:
    """(slice, row, col), as stored."""
    with reading(path):
        if path.suffix.lower() == ".npy":
            hu = np.load(path, mmap_mode="r")
        else:
            with np.load(path) as archive:
                if "hu" not in archive and len(archive) != 1:
                    raise InputError(f"{path} holds {', '.join(archive)}. Name the images hu.")
                hu = archive["hu" if "hu" in archive else archive.files[0]]
    if hu.ndim not in (2, 3) or not hu.size:
        raise InputError(f"{path} has shape {hu.shape}. Give (row, col) or (slice, row, col).")
    return hu.reshape(-1, *hu.shape[-2:])
