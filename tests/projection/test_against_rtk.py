"""RTK's projections, Mechlem iterates and geometry files. It interpolates where we intersect."""

import numpy as np
import pytest
from helpers import ROOT, case
from plain import relative

import msctbench as mb
from msctbench.files.spec import Folder
from msctbench.files.specs.geometry_spec import build_geometry
from msctbench.files.specs.rtk_geometry import read_rtk_orbit
from msctbench.projection.geometry import even_angles_deg

itk = pytest.importorskip("itk", reason="RTK is in the `peers` extra")
pytestmark = pytest.mark.filterwarnings("ignore:builtin type:DeprecationWarning")


@pytest.fixture
def rtk(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from rtk_peer import Rtk

    return Rtk


def blobs(geometry):
    """Three smooth materials, none of them symmetric in any axis."""
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in geometry.image_shape), indexing="ij")
    middles = ((0.2, -0.3, 0.1), (-0.25, 0.1, 0.3), (0.1, 0.2, -0.2))
    return np.stack(
        [np.exp(-12 * ((z - a) ** 2 + (y - b) ** 2 + (x - c) ** 2)) for a, b, c in middles]
    )


@pytest.mark.parametrize("curved", [False, True])
def test_a_file_written_by_rtk_gives_rtks_projections(rtk, tmp_path, curved):
    # The grid is fine, so that interpolating and intersecting differ little.
    grid = {"size": 120, "pixel_mm": 0.33, "slices": 108, "slice_mm": 0.27}
    sizes = grid | {"detector_mm": 1.9, "row_mm": 1.5}
    theirs = mb.ConeBeam(
        **sizes, angles_deg=even_angles_deg(7, -300, 20), detectors=44, rows=38, curved=curved,
        source_origin_mm=60, source_detector_mm=100, offset_mm=5.3, row_offset_mm=-3.1,
    )  # fmt: skip
    peer, volumes = rtk(theirs), blobs(theirs)
    itk.RTK.write_geometry(peer.orbit, str(tmp_path / "orbit.xml"))
    entry = {"type": "cone", "rtk_xml": "orbit.xml", **sizes}
    ours = build_geometry(Folder(tmp_path), entry, 7, 44, 38)
    assert relative(mb.project(ours, volumes), peer.forward(volumes)[0]) < 0.01


# Source to axis, source to detector, and the cylinder's radius.
@pytest.mark.parametrize(
    ("near", "far", "radius"),
    [(60, 100, 0), (60, 100, 100), (60, 100, 70), (60, 0, 0), (-60, -100, 0)],
)
def test_every_parameter_of_rtks_file_may_vary(rtk, tmp_path, near, far, radius):
    sizes = {"size": 120, "pixel_mm": 0.33, "slices": 108, "slice_mm": 0.27, "detector_mm": 1.9}
    like = mb.ConeBeam(
        **sizes, angles_deg=range(7), detectors=44, rows=38, source_origin_mm=60,
        source_detector_mm=100,
    )  # fmt: skip
    peer, volumes = rtk(like), blobs(like)
    peer.orbit = itk.RTK.ThreeDCircularProjectionGeometry.New()
    for own in np.random.default_rng(0).uniform(-1, 1, (7, 9)):
        shifts = own * [5, 5 * bool(far), 180, 6, 6, 70, 180, 4, 4]
        peer.orbit.AddProjection(*(shifts + np.pad([near, far], (0, 7))).tolist())
    peer.orbit.SetRadiusCylindricalDetector(radius)
    itk.RTK.write_geometry(peer.orbit, str(tmp_path / "orbit.xml"))
    entry = {"type": "cone", "rtk_xml": "orbit.xml", **sizes}
    ours = build_geometry(Folder(tmp_path), entry, 7, 44, 38)
    assert relative(mb.project(ours, volumes), peer.forward(volumes)[0]) < 0.01


@pytest.mark.parametrize("more", [{"curved": True}, {"roll_deg": 7}])
def test_a_helix_gives_rtks_projections(rtk, more):
    helix = mb.ConeBeam(
        size=(100, 120), pixel_mm=0.33, slices=108, slice_mm=0.27, detector_mm=1.9, detectors=44,
        rows=12, angles_deg=even_angles_deg(11, -700, 20), source_origin_mm=60, offset_mm=2.3,
        source_detector_mm=100, start_z_mm=9, feed_mm=-10, **more,
    )  # fmt: skip
    volumes = blobs(helix)
    assert relative(mb.project(helix, volumes), rtk(helix).forward(volumes)[0]) < 0.01


def test_the_collimator_is_rtks(rtk, tmp_path):
    like = mb.ConeBeam(8, 1, [0, 100, 230], 44, 1.9, 60, 100, 3.3, slices=8, rows=38)
    peer = rtk(like)
    peer.orbit.SetCollimationOfLastProjection(9.0, 14.0, 5.0, 11.0)
    itk.RTK.write_geometry(peer.orbit, str(tmp_path / "orbit.xml"))
    kind = itk.Image[itk.F, 3]
    masking = itk.RTK.MaskCollimationImageFilter[kind, kind].New()
    masking.SetInput(peer._projections(np.ones((1, *like.sinogram_shape))))
    lit = read_rtk_orbit(tmp_path / "orbit.xml").lit(like)
    assert 0.1 < lit[-1].mean() < 0.5 and np.array_equal(lit, peer._update(masking)[0])


@pytest.mark.filterwarnings("ignore:The final residual")
def test_mechlem_iterates(rtk):
    scan = case("geometry=cone", "simulation=matched", size=24).scan
    truth = blobs(scan.geometry) * np.reshape([0.01, 0.01, 1], (3, 1, 1, 1))
    counts = scan.model.expected_counts(mb.project(scan.geometry, truth))
    scan = mb.Scan(counts, scan.geometry, scan.model)
    theirs, _ = rtk(scan.geometry).mechlem(scan, 2, 1)
    # RTK's rays end at the outer voxels' centres, which changes the rim, and the step by 1 / size.
    inner = (slice(6, -6),) * 3

    def differences(iterations):
        ours = mb.reconstruct(scan, "mechlem2018", iterations=iterations, subsets=1, weights=0)
        return [relative(a[inner], b[inner]) for a, b in zip(ours.images, theirs, strict=True)]

    # RTK's back-projection is also not the adjoint of its projection, so they agree only roughly.
    assert max(differences(2)) < 0.1
    assert min(differences(1) + differences(3)) > 0.25  # so the comparison tells iterates apart
