"""The benchmark's patients: which slices they are, where they lie, and how they get there."""

import csv
import functools
import hashlib
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from msctbench.cache import cache_dir
from msctbench.errors import InputError
from msctbench.files.atomic import replacing
from msctbench.files.spec import files_in
from msctbench.paths import user_path

MANIFEST = Path(__file__).with_name("cohort.csv")
FOLDER_VARIABLE = "MSCTBENCH_PATIENTS"
ADDRESS = (
    "https://raw.githubusercontent.com/ChrisKalahiki/CT-Image-Analysis-using-DWT/"
    "5466f73c391dcec361626d60a02834ca1393f9b8/dicom_dir/"
)
CREDIT = (
    "The slices are from The Cancer Imaging Archive, under CC BY 3.0: the collections TCGA-LUAD "
    "(doi 10.7937/k9/tcia.2016.jgnihep5) and TCGA-LUSC (doi 10.7937/k9/tcia.2016.tygkkfmq). Cite "
    "both if you publish results."
)
_LARGEST_BYTES = 2_000_000  # a slice has a quarter of this
_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Slice:
    file: str
    patient: str
    split: str
    contrast: bool
    unfit: str  # why it is left out, or empty
    sha256: str

    @property
    def path(self) -> Path:
        return folder() / self.file

    def is_present(self) -> bool:
        return self.path.is_file() and _sha256(self.path) == self.sha256


def folder() -> Path:
    chosen = os.environ.get(FOLDER_VARIABLE)
    return user_path(chosen).absolute() if chosen else cache_dir() / "patients"


@functools.cache
def manifest() -> tuple[Slice, ...]:
    """In the order of the digests of the patients' names, so that any first few are a fair mix."""
    with MANIFEST.open(encoding="utf-8", newline="") as table:
        return tuple(
            Slice(
                r["file"], r["patient"], r["split"], r["contrast"] == "yes", r["unfit"], r["sha256"]
            )
            for r in csv.DictReader(table)
        )


def fit_slices() -> list[Slice]:
    return [entry for entry in manifest() if not entry.unfit]


def patients(split: str, plain: bool = False) -> list[list[Slice]]:
    """Each patient's slices, those with contrast first; or only the `plain` ones."""
    found: dict[str, list[Slice]] = {}
    for entry in fit_slices():
        if entry.split == split and not (plain and entry.contrast):
            found.setdefault(entry.patient, []).append(entry)
    return [sorted(own, key=lambda entry: not entry.contrast) for own in found.values()]


def choose(split: str, number: int, plain: bool) -> Slice:
    """The patients take turns, and each later turn takes a patient's next slice."""
    people = patients(split, plain)
    turn, index = divmod(number, len(people))
    return people[index][turn % len(people[index])]


def why_absent(entry: Slice) -> str | None:
    if entry.is_present():
        return None
    state = "is damaged" if entry.path.exists() else "is not there"
    return (
        f"The benchmark's patients are needed, and {entry.path} {state}. Get them with "
        "`msctbench data`, or choose phantom=torso, which needs none."
    )


def download(wanted: Sequence[Slice], address: str) -> Iterator[Slice]:
    """Yields each slice once it is verified and in place."""
    import pooch

    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    folder().mkdir(parents=True, exist_ok=True)
    for entry in wanted:
        url = f"{address.rstrip('/')}/{entry.file}"
        try:
            pooch.retrieve(
                url, f"sha256:{entry.sha256}", entry.file, folder(), downloader=downloader
            )
        except OSError as error:
            if error.errno:  # of the disk; those of the network have none
                raise
            raise InputError(
                f"Could not download {url} ({type(error).__name__}). Repeat the command to go on, "
                "or get the files another way and pass --from FOLDER."
            ) from None
        except ValueError:
            raise InputError(
                f"{url} is not the file that the manifest describes, and was not kept. Get the "
                "files another way and pass --from FOLDER."
            ) from None
        yield entry


def copy(wanted: Sequence[Slice], source: Path) -> Iterator[Slice]:
    """The same from anywhere under a folder. Files are known by their contents, not their names."""
    if not source.is_dir():
        raise InputError(f"There is no folder {source}. Give the one that holds the DICOM files.")
    small = [path for path in files_in(source) if path.stat().st_size < _LARGEST_BYTES]
    offered = {_sha256(path): path for path in small}
    for entry in wanted:
        if entry.sha256 in offered:
            with replacing(entry.path) as partial:
                shutil.copyfile(offered[entry.sha256], partial)
            yield entry


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
