"""Scan files whose rays need more than a list of angles."""

import numpy as np
import pytest
import yaml
from orbits import cone, ellipsoid
from plain import relative

import msctbench as mb
from msctbench.files.specs.scan_file import ScanFile

SPECTRA = "energy_keV,low,high\n40,50000,0\n70,0,50000\n"
XML = (
    '<RTKThreeDCircularGeometry version="3">'
    "<SourceToIsocenterDistance>48</SourceToIsocenterDistance>"
    "<SourceToDetectorDistance>80</SourceToDetectorDistance>{}</RTKThreeDCircularGeometry>"
)


def scan_file(folder, geometry, **more):
    (folder / "spectra.csv").write_text(SPECTRA)
    spec = {"geometry": geometry, "spectra": "spectra.csv", "materials": ["iodine", "water"]}
    (folder / "scan.yaml").write_text(yaml.safe_dump(spec | more))
    return folder / "scan.yaml"


def rtk_scan(folder, flips=(1, 1), shared=""):
    """A bead at our (3, -2, 4), in MetaImages whose axes count along RTK's u and v or against."""
    geometry = cone(16, 30)
    counts = 5e4 * np.exp(-0.1 * ellipsoid(geometry, (3, -2, 4), (2, 2, 2))[0])
    u, v = flips
    header = (
        f"NDims = 3\nDimSize = 24 24 30\nElementSpacing = 1.6 1.6 1\n"
        f"TransformMatrix = {u} 0 0 0 {v} 0 0 0 1\nOffset = {-18.4 * u} {-18.4 * v} 0\n"
        "ElementType = MET_FLOAT\nElementDataFile = LOCAL\n"
    )
    (folder / "c.mha").write_bytes(header.encode() + counts[:, ::v, ::u].astype("<f4").tobytes())
    views = (
        f"<Projection><GantryAngle>{a}</GantryAngle></Projection>" for a in geometry.angles_deg
    )
    (folder / "orbit.xml").write_text(XML.format(shared + "".join(views)))
    grid = {"size": 16, "slices": 16, "pixel_mm": 1, "detector_mm": 1.6}
    entry = {"type": "cone", "rtk_xml": "orbit.xml", **grid}
    return scan_file(folder, entry, counts=["c.mha"] * 2, axes=["bin", "view", "row", "detector"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("flips", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_rtks_bead_lies_where_rtk_has_it_whichever_way_the_images_count(tmp_path, flips):
    path = rtk_scan(tmp_path, flips)
    scan = mb.load_scan(path)
    bead = np.argwhere(mb.fbp(scan.geometry, -scan.log_transmission())[0] > 0.05).mean(axis=0)
    found = ScanFile(path).placement.affine() @ [*bead[::-1], 1]
    np.testing.assert_allclose(found[:3], (3, 4, 2), atol=0.1)


def test_rtks_collimator_masks_its_shadow(tmp_path):
    jaws = "<CollimationUInf>4.8</CollimationUInf><CollimationVSup>9.6</CollimationVSup>"
    scan = mb.load_scan(rtk_scan(tmp_path, shared=jaws))
    lit = np.zeros((24, 24), bool)
    lit[:22, 7:] = True  # a cell is 0.96 mm at the axis
    assert (scan.measured == lit).all()


PARALLEL = {"type": "parallel", "size": 8, "pixel_mm": 1, "detector_mm": 1}


def own_scan(folder, angles, **more):
    """Each count tells its bin and its angle."""
    for b, own in enumerate(angles):
        np.savetxt(folder / f"{b}.txt", own)
        np.save(folder / f"{b}.npy", np.tile(49_000.0 + 500 * b + np.c_[own], 6))
    entry = PARALLEL | {"angles_deg": [f"{b}.txt" for b in range(len(angles))]}
    return scan_file(folder, entry, **{"counts": ["0.npy", "1.npy"]} | more)


def test_each_bin_keeps_its_own_angles(tmp_path):
    angles = [0, 45, 90, 135], [127, 90, 7]
    scan = mb.load_scan(own_scan(tmp_path, angles, air=[49_000, 49_500], dead_detectors=[2]))
    assert scan.geometry.angles_deg.tolist() == [0, 7, 45, 90, 127, 135]
    for b, own in enumerate(angles):
        seen = scan.measured[b, :, 0]
        assert scan.geometry.angles_deg[seen].tolist() == sorted(own)
        assert (scan.counts[b, seen, 0] - 49_000 - 500 * b).tolist() == sorted(own)
    assert not scan.measured[..., 2].any()


def test_an_air_scan_of_each_view_follows_its_bin(tmp_path):
    path = own_scan(tmp_path, ([0, 60, 120], [30, 90, 150]), air=["0.npy", "1.npy"])
    assert not mb.load_scan(path).log_transmission().any()


def test_each_tube_of_a_helix_counts_turns_from_its_own_first_view(tmp_path):
    np.save(tmp_path / "counts.npy", np.full((2, 3, 2, 6), 5e4))
    orbit = {"source_origin_mm": 50, "source_detector_mm": 80, "slices": 4, "feed_mm": 3}
    entry = PARALLEL | orbit | {"type": "cone", "angles_deg": [[0, 120, 240], [90, 210, 330]]}
    scan = mb.load_scan(scan_file(tmp_path, entry, counts="counts.npy"))
    for measured in scan.measured[:, :, 0, 0]:
        assert relative(scan.geometry.source_z_mm[measured], np.array([0, 1, 2])) < 1e-12


@pytest.mark.parametrize(
    ("angles", "more", "words"),
    [
        (([0, 60], [30], [90]), {}, "angles of 3 bins, and the data have 2"),
        (([0, 60], [30]), {"counts": ["1.npy", "0.npy"]}, "2 values for 1 views"),
        (([0, 60], [30, 90]), {"bin_of_view": [0, 1]}, "one list of angles"),
    ],
)
def test_own_angles_that_do_not_fit_are_named(tmp_path, angles, more, words):
    with pytest.raises(mb.InputError, match=words):
        mb.load_scan(own_scan(tmp_path, angles, **more))
