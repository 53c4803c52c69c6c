"""What a DICOM header says of its values, its energies and its packing."""

from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate
from scan_files import describe, dicom_item, opened, write_dicom

import msctbench as mb

STORED = np.add.outer(40 * np.arange(16), 90 * np.arange(24))
BASIS = ["iodine", "water"]
pytestmark = pytest.mark.filterwarnings("error")


def mapping(unit="[hnsf'U]", first=0, last=4095, **line):
    item = dicom_item(MeasurementUnitsCodeSequence=[dicom_item(CodeValue=unit)], **line)
    item.add_new("RealWorldValueFirstValueMapped", "SS", first)
    item.add_new("RealWorldValueLastValueMapped", "SS", last)
    return item


def line(slope, intercept, **more):
    return mapping(RealWorldValueSlope=slope, RealWorldValueIntercept=intercept, **more)


def energy(kev):
    return {"MultienergyCTCharacteristicsSequence": [dicom_item(MonoenergeticEnergyEquivalent=kev)]}


@pytest.mark.parametrize(
    ("items", "unit", "expected"),
    [
        ([line(1, -1024)], "HU", STORED - 1024),
        ([line(0.1, 0, unit="mg/ml"), line(0.5, -1000)], "HU", STORED / 2 - 1000),
        ([line(0.1, 0, unit="mg/ml")], "mg/ml", STORED / 10),
        ([line(1, 0, last=99), line(2, 0, first=100)], "HU", STORED * (1 + (STORED > 99))),
        ([mapping(RealWorldValueLUTData=list(np.sqrt(range(4096))))], "HU", np.sqrt(STORED)),
    ],
)
def test_a_real_world_mapping_gives_the_values_and_the_unit(items, unit, expected):
    write_dicom("a.dcm", STORED, (0, 0, 0), RescaleType="US", RealWorldValueMappingSequence=items)
    assert opened("a.dcm").unit == unit
    np.testing.assert_allclose(opened("a.dcm").read()[0], expected, rtol=1e-6)


def test_a_mapping_is_not_applied_on_top_of_the_rescale_and_may_not_contradict_it():
    tags = {"RealWorldValueMappingSequence": [line(1, -1024)]}
    write_dicom("a.dcm", STORED, (0, 0, 0), RescaleIntercept=-1024, **tags)
    assert np.array_equal(opened("a.dcm").read()[0], STORED - 1024)
    write_dicom("a.dcm", STORED, (0, 0, 0), RescaleIntercept=-1000, **tags)
    with pytest.warns(UserWarning, match="-24 by its Real World Value Mapping.* 0 by its rescale"):
        opened("a.dcm")


@pytest.mark.parametrize("spelling", ["Hounsfield Unit", "hu", "H.U.", "Houndsfield Units"])
def test_hounsfield_units_in_any_spelling(spelling):
    write_dicom("a.dcm", STORED, (0, 0, 0), RescaleType=spelling)
    assert opened("a.dcm").unit == "HU"


@pytest.mark.parametrize("unit", [None, "HU"])
def test_a_material_map_is_no_ct_image(unit):
    for kev in (40, 70):
        write_dicom(f"{kev}.dcm", STORED, (0, 0, 0), RescaleType="MGML")
    keys = {"images": ["40.dcm", "70.dcm"], "mono_kev": [40, 70], "materials": BASIS}
    with pytest.raises(mb.InputError, match="MGML, not HU"):
        mb.load_scan(describe(**keys, unit=unit))


def test_the_headers_energies_are_used_and_may_not_be_contradicted():
    for kev in (40, 70):
        write_dicom(f"{kev}.dcm", STORED, (0, 0, 0), **energy(kev))
    keys = {"images": ["40.dcm", "70.dcm"], "materials": BASIS}
    stated = mb.load_scan(describe(**keys, mono_kev=[40, 70]))
    assert np.array_equal(mb.load_scan(describe(**keys)).matrix, stated.matrix)
    for wrong in ([50, 70], [70, 40]):
        with pytest.raises(
            mb.InputError, match=f"40.dcm says 40 keV, and mono_kev says {wrong[0]}"
        ):
            mb.load_scan(describe(**keys, mono_kev=wrong))


def write_frames(places, **tags):
    """A frame for each (keV, z), which holds 10 keV + z."""
    groups = [
        dicom_item(
            PlanePositionSequence=[dicom_item(ImagePositionPatient=[0, 0, z])],
            **(energy(kev) if kev else {}),
        )
        for kev, z in places
    ]
    values = [np.full((4, 6), 10 * kev + z) for kev, z in places]
    write_dicom("a.dcm", values, (0, 0, 0), PerFrameFunctionalGroupsSequence=groups, **tags)


def test_one_file_gives_its_energies_as_bins():
    write_frames([(70, 2), (40, 0), (100, 0), (40, 2), (70, 0), (100, 2)])
    assert opened("a.dcm").read()[..., 0, 0].tolist() == [[400, 402], [700, 702], [1000, 1002]]
    scan = mb.load_scan(describe(images="a.dcm", mono_kev=[100, 40], materials=BASIS), 1)
    assert scan.images[:, 0, 0] / scan.matrix[:, 1] == pytest.approx([2.002, 1.402])
    with pytest.raises(mb.InputError, match="says 40, 70, 100 keV, and mono_kev says 40, 80"):
        mb.load_scan(describe(images="a.dcm", mono_kev=[40, 80], materials=BASIS))
    write_frames([(40, 0), (40, 2), (70, 0)])
    with pytest.raises(mb.InputError, match="2 at 40 keV, 1 at 70 keV"):
        opened("a.dcm")
    write_frames([(0, 0), (0, 2), (0, 0)])
    with pytest.raises(mb.InputError, match=r"frames 1 and 3 of a.dcm.*series of its own"):
        opened("a.dcm")


def test_a_header_is_parsed_once_for_all_its_frames(monkeypatch):
    write_frames([(40, z) for z in range(5)])
    stored = opened("a.dcm")
    monkeypatch.setattr(pydicom.filereader, "read_dataset", None)
    assert stored.read()[:, 0, 0].tolist() == [400, 401, 402, 403, 404]


@pytest.mark.parametrize(
    ("syntax", "pack", "error"),
    [
        (uid.JPEGExtended12Bit, lambda a: imagecodecs.jpeg8_encode(a, 100, bitspersample=12), 2),
        (uid.HTJ2KLossless, lambda a: imagecodecs.htj2k_encode(a, reversible=True), 0),
        (uid.DeflatedExplicitVRLittleEndian, None, 0),
        (uid.MPEG2MPML, bytes, None),
    ],
)
def test_packed_pixels_are_read_or_their_syntax_is_named(syntax, pack, error):
    frames = np.uint16([STORED, STORED[::-1]])
    write_dicom("a.dcm", frames, (0, 0, 0), PixelRepresentation=0, BitsStored=12, HighBit=11)
    dataset = pydicom.dcmread("a.dcm")
    dataset.file_meta.TransferSyntaxUID = syntax
    if pack:
        dataset.PixelData = encapsulate([bytes(pack(frame)) for frame in frames])
        dataset["PixelData"].VR = "OB"
    Path("a.dcm").unlink()
    pydicom.dcmwrite("a.dcm", dataset, enforce_file_format=True)
    if error is None:
        with pytest.raises(mb.InputError, match="transfer syntax MPEG2"):
            opened("a.dcm").read()
    else:
        assert np.abs(opened("a.dcm").read() - frames).max() <= error
