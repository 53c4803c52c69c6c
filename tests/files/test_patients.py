"""A folder that holds the slices of many patients side by side."""

from pathlib import Path

import numpy as np
import pytest
from scan_files import write_dicom

import msctbench as mb
from msctbench.files.patients import find_patients


def test_each_series_of_each_patient_is_found_but_one_patient_needs_a_choice():
    def write(series, person, z=0):
        tags = {"PatientID": person, "PixelSpacing": [1, 1]}
        write_dicom(f"ct/{series}_{z}.dcm", np.full((4, 4), series), (0, 0, z), series, **tags)

    write(1, "a")
    write(1, "a", z=5)
    write(2, "a")
    with pytest.raises(mb.InputError, match="holds 2 series"):
        find_patients(Path("ct"))
    write(3, "b")
    found = [(p.name, p.slices, p.read(0)[0, 0]) for p in find_patients(Path("ct"))]
    assert found == [("ct/a/1", 2, 1), ("ct/a/2", 1, 2), ("ct/b/1", 1, 3)]
    assert [p.name for p in find_patients(Path("ct"), exclude=["ct/a"])] == ["ct/b/1"]
