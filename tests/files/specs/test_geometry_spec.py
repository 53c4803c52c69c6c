"""The `geometry` entry of cone and curved scans, and RTK's geometry files."""

import dataclasses

import numpy as np
import pytest
import yaml

import msctbench as mb
from msctbench.files.spec import Folder
from msctbench.files.specs.geometry_spec import build_geometry, describe_geometry
from msctbench.projection.geometry import VectorBeam

GRID = {"type": "cone", "size": 8, "pixel_mm": 1, "slices": 6, "detector_mm": 2}
ORBIT = {"arc_deg": 360, "source_origin_mm": 100, "source_detector_mm": 150}


def from_xml(folder, shared="", second="", text=None, **more):
    text = text or (
        '<?xml version="1.0"?>\n<!DOCTYPE RTKGEOMETRY>\n<RTKThreeDCircularGeometry version="3">'
        "<SourceToIsocenterDistance>100</SourceToIsocenterDistance>"
        f"<SourceToDetectorDistance>150</SourceToDetectorDistance>{shared}"
        "<Projection><GantryAngle>350</GantryAngle></Projection>"
        f"<Projection><GantryAngle>90</GantryAngle>{second}</Projection>"
        "</RTKThreeDCircularGeometry>"
    )
    (folder / "orbit.xml").write_text(text)
    return build_geometry(Folder(folder), GRID | {"rtk_xml": "orbit.xml"} | more, 2, 12, 10)


def tags(**values):
    return "".join(f"<{name}>{value}</{name}>" for name, value in values.items())


@pytest.mark.parametrize(
    "change",
    [
        lambda cone: cone,
        lambda cone: cone.central_plane,
        lambda cone: dataclasses.replace(cone, size=(4, 8), angles_deg=[10, -110, -230]),
        lambda cone: dataclasses.replace(cone, start_z_mm=2, feed_mm=-3, roll_deg=1.2),
        lambda cone: dataclasses.replace(cone, source_z_mm=[0, 2, 1]),
        VectorBeam.of,
    ],
)
def test_a_described_geometry_reads_back(tmp_path, change):
    more = {"slices": 3, "rows": 5, "slice_mm": 0.7, "row_mm": 1.1, "row_offset_mm": -2}
    geometry = change(mb.ConeBeam(8, 1, [3, 50, 170], 12, 2, 100, 150, 0.4, True, **more))
    entry = yaml.safe_load(yaml.safe_dump(describe_geometry(geometry)))
    found = build_geometry(Folder(tmp_path), entry, 3, 12, *geometry.sinogram_shape[1:-1])
    assert type(found) is type(geometry)
    np.testing.assert_equal(dataclasses.asdict(found), dataclasses.asdict(geometry))


def test_a_plain_cone_is_described_in_the_keys_of_every_release():
    entry = describe_geometry(mb.ConeBeam(8, 1, [0, 180], 12, 2, 100, 150, slices=3, rows=5))
    assert not {"start_z_mm", "feed_mm", "roll_deg", "source_z_mm", "curved"} & set(entry)


@pytest.mark.parametrize("name", ["table.txt", "table.csv", "transposed.npy"])
def test_vectors_come_from_a_file(tmp_path, name):
    table = mb.ConeBeam(8, 1, [3, 50, 170], 12, 2, 100, 150, slices=3, rows=5).poses.vectors
    np.savetxt(tmp_path / "table.txt", table)
    np.savetxt(tmp_path / "table.csv", table, delimiter=",")
    np.save(tmp_path / "transposed.npy", table.T)
    entry = {"type": "cone", "size": 8, "pixel_mm": 1, "slices": 6, "vectors": name}
    np.testing.assert_allclose(build_geometry(Folder(tmp_path), entry, 3, 12, 5).vectors, table)
    with pytest.raises(mb.InputError, match="each of the data's 4 views"):
        build_geometry(Folder(tmp_path), entry, 4, 12, 5)


def test_rtk_offsets_and_tilts_become_vectors(tmp_path):
    """At 90°, RTK's rotated x, y and z are our y, z and x."""
    second = tags(SourceOffsetX=1, SourceOffsetY=4, ProjectionOffsetX=-3, ProjectionOffsetY=5)
    found = from_xml(tmp_path, second=second, row_mm=3).vectors[1]
    np.testing.assert_allclose(found, [100, 1, 4, -50, -3, 5, 0, 2, 0, 0, 0, 3], atol=1e-9)
    found = from_xml(tmp_path, second=tags(InPlaneAngle=90)).vectors[1]
    np.testing.assert_allclose(found, [100, 0, 0, -50, 0, 0, 0, 0, 2, 0, -2, 0], atol=1e-9)
    found = from_xml(tmp_path, second=tags(OutOfPlaneAngle=90)).vectors[1]
    np.testing.assert_allclose(found, [0, 0, -100, 0, 0, 50, 0, 2, 0, 2, 0, 0], atol=1e-9)


def test_rtks_parallel_beam_projects_each_slice_by_itself(tmp_path):
    geometry = from_xml(tmp_path, tags(SourceToDetectorDistance=0), detector_mm=0.7, row_mm=1)
    volume = np.random.default_rng(0).random((6, 8, 8))
    slices = mb.project(mb.ParallelBeam(8, 1, [350, 90], 12, 0.7), volume)
    found = mb.project(geometry, volume[None])[0, :, 2:8]
    np.testing.assert_allclose(found, slices.swapaxes(0, 1), atol=1e-3)


def test_rtk_file_gives_the_orbit(tmp_path):
    shared = tags(ProjectionOffsetX=3, ProjectionOffsetY=-2, RadiusCylindricalDetector=150)
    matrix = tags(Matrix="-3 0 150 300\n 2 -150 0 -200\n 1 0 0 -100", InPlaneAngle=360)
    cone = from_xml(tmp_path, shared, matrix, offset_mm=0.5)
    assert cone.angles_deg.tolist() == [350, 90]
    assert (cone.source_origin_mm, cone.source_detector_mm, cone.curved) == (100, 150, True)
    assert (cone.offset_mm, cone.row_offset_mm, cone.sinogram_shape) == (3.5, -2, (2, 10, 12))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"second": tags(RadiusCylindricalDetector=90)}, "RadiusCylindricalDetector varies"),
        ({"shared": tags(RadiusCylindricalDetector=-90)}, "away from the source"),
        ({"shared": tags(Wobble=1)}, "Wobble"),
        ({"shared": tags(ProjectionOffsetX="nan")}, "finite"),
        ({"second": tags(Matrix="1 " * 12)}, "Matrix of projection 2"),
        ({"shared": "<Projection/>"}, "3 projections.*2 views"),
        ({"text": "<RTKThreeDCircularGeometry"}, "not valid XML"),
        ({"text": "<scan/>"}, "not an RTK geometry"),
        ({"text": '<RTKThreeDCircularGeometry version="3"/>'}, "no <Projection>"),
        ({"text": '<!DOCTYPE a [<!ENTITY b "c">]><a/>'}, "entities"),
        ({"arc_deg": 360}, "remove arc_deg"),
    ],
)
def test_a_bad_rtk_file_is_refused_by_name(tmp_path, given, words):
    with pytest.raises(mb.InputError, match=words):
        from_xml(tmp_path, **given)


@pytest.mark.parametrize(
    ("change", "rows", "words"),
    [
        ({"type": "helical", "pitch": 1}, 10, "helical.*type: cone.*feed_mm"),
        ({"type": "cone_vec"}, 10, "type: cone.*vectors"),
        ({"vectors": [[0] * 12] * 2}, 10, "vectors gives the orbit, so remove detector_mm"),
        ({"rows": 12}, 10, "12 rows"),
        ({}, None, "detector rows"),
        ({"slices": None}, 10, "needs slices"),
        ({"source_origin_mm": None}, 10, "needs source_origin_mm"),
        ({"type": "fan"}, None, "slices"),
    ],
)
def test_a_bad_entry_is_named(tmp_path, change, rows, words):
    with pytest.raises(mb.InputError, match=words):
        build_geometry(Folder(tmp_path), GRID | ORBIT | change, 2, 12, rows)
