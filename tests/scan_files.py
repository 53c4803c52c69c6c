"""Making scan files and their data, for several test files."""

from pathlib import Path

import numpy as np
import yaml
from helpers import case

from msctbench.files.formats.arrays import open_stored
from msctbench.files.spec import Folder
from msctbench.files.specs.scan_writer import write_scan

FORMATS = ["npy", "npz", "mat", "h5", "tif", "mha", "nii", "nii.gz"]


def describe(**keys):
    Path("scan.yaml").write_text(yaml.safe_dump({k: v for k, v in keys.items() if v is not None}))
    return "scan.yaml"


def scan_file(*overrides, size=16, **changes):
    """Write a simulated scan, change its keys (None removes one), and return the scan."""
    found = case(*overrides, size=size)
    write_scan(Path("scan.yaml"), found.scan, found.truth, ".npy", overwrite=True)
    describe(**yaml.safe_load(Path("scan.yaml").read_text()) | changes)
    return found.scan


def opened(given):
    folder = Folder(Path())
    return open_stored(folder, folder.source("data", given))


def write_dicom(path, stored, position, series=1, orientation=(1, 0, 0, 0, 1, 0), **tags):
    """A CT plane, or frames, of int16, with rows 0.5 mm and columns 0.75 mm apart."""
    from pydicom import Dataset, uid

    dataset = Dataset()
    dataset.set_pixel_data(np.asarray(stored, np.int16), "MONOCHROME2", 16)
    dataset.update(
        {
            "SOPClassUID": uid.CTImageStorage,
            "Modality": "CT",
            "SeriesNumber": series,
            "SeriesInstanceUID": f"1.2.3.{series}",
            "PixelSpacing": [0.5, 0.75],
            "ImageOrientationPatient": [round(float(n), 8) for n in orientation],
            "ImagePositionPatient": [round(float(n), 4) for n in position],
            "RescaleSlope": 1,
            "RescaleIntercept": 0,
            **tags,
        }
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)


def dicom_item(**tags):
    """An entry of a DICOM sequence."""
    from pydicom import Dataset

    item = Dataset()
    item.update(tags)
    return item
