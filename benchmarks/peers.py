"""The programs that msctbench is measured against, each set up for the same problem."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import msctbench as mb
from msctbench.checks import Array

RTK_SLICES = 3
_SOURCE_MM, _ZOOM = 1e5, 1.01  # rays end at the detector, so it must lie beyond the image


class Astra:
    """ASTRA's CPU `line` projector, which runs on one thread and takes one image at a time."""

    def __init__(self, geometry: Any) -> None:
        import astra

        self._astra, self._geometry = astra, geometry
        angles, cell = np.radians(geometry.angles_deg), geometry.detector_mm / geometry.pixel_mm
        if isinstance(geometry, mb.FanBeam):
            near, far = geometry.source_origin_mm, geometry.source_detector_mm
            distances = near / geometry.pixel_mm, (far - near) / geometry.pixel_mm
            kind, rays = (
                "line_fanflat",
                astra.create_proj_geom("fanflat", cell, geometry.detectors, angles, *distances),
            )
        else:
            kind, rays = (
                "line",
                astra.create_proj_geom("parallel", cell, geometry.detectors, angles),
            )
        self._id = astra.create_projector(
            kind, rays, astra.create_vol_geom(geometry.size, geometry.size)
        )
        self._operator = astra.OpTomo(self._id)

    def forward(self, images: Array) -> Array:
        return self._geometry.pixel_mm * np.stack([self._operator.FP(image) for image in images])

    def adjoint(self, sinograms: Array) -> Array:
        return self._geometry.pixel_mm * np.stack([self._operator.BP(one) for one in sinograms])


def system_matrix(geometry: Any) -> sparse.csr_array:
    """A in float64, from where each ray crosses each grid line (Siddon's method)."""
    size, blocks = geometry.size, []
    lines = np.arange(size + 1) - size / 2
    for angles, t_mm in zip(*np.broadcast_arrays(*geometry.lines()), strict=True):
        theta, t = np.radians(angles)[:, None], t_mm[:, None] / geometry.pixel_mm
        cos, sin = np.cos(theta) + 1e-18, np.sin(theta) + 1e-18
        # The point at distance s along the ray is (t cos - s sin, t sin + s cos).
        s = np.sort(np.hstack([(t * cos - lines) / sin, (lines - t * sin) / cos]).clip(-size, size))
        middle, length = (s[:, 1:] + s[:, :-1]) / 2, np.diff(s)
        col = np.floor(t * cos - middle * sin + size / 2).astype(np.int32)
        row = np.floor(size / 2 - t * sin - middle * cos).astype(np.int32)
        kept = (length > 1e-12) & (np.minimum(row, col) >= 0) & (np.maximum(row, col) < size)
        places = np.nonzero(kept)[0].astype(np.int32), (row * size + col)[kept]
        blocks.append(
            sparse.csr_array((length[kept] * geometry.pixel_mm, places), (len(t), size**2))
        )
    return sparse.vstack(blocks, format="csr")


def plain_cp_fast(scan: Any, matrix: sparse.csr_array, omega: float) -> Callable[[Array], Array]:
    """One CP-fast iteration on (pixel, material) images, as one would write it in NumPy."""
    spectra, air = scan.model.spectra, scan.model.spectra.sum(axis=1)
    used = spectra.any(axis=0)  # the peer may skip empty energies too
    shares, attenuation = (spectra / air[:, None])[:, used], scan.model.attenuation[used]
    data = np.log(np.maximum(scan.counts.reshape(len(air), -1).T, 0.5) / air)
    inverse = np.linalg.pinv(shares @ attenuation)

    def iterate(x: Array) -> Array:
        log_transmission = np.log(np.exp((matrix @ x) @ -attenuation.T) @ shares.T)
        return np.maximum(0, x + omega * (matrix.T @ ((log_transmission - data) @ inverse.T)))

    return iterate


class Rtk:
    """RTK's Mechlem filter, without a penalty, for 3 materials and 5 bins.

    Its parallel mode returns zeros for one detector row, so this is a distant cone beam with three
    equal rows. Like us, it is given only the energies that have photons.
    """

    def __init__(self, scan: Any) -> None:
        import itk

        self._itk, self._scan, geometry = itk, scan, scan.geometry
        self._types = [itk.Image[itk.Vector[itk.F, n], 3] for n in (3, 5)] + [itk.Image[itk.F, 3]]
        self._trajectory = itk.RTK.ThreeDCircularProjectionGeometry.New()
        for angle in geometry.angles_deg:
            self._trajectory.AddProjection(_SOURCE_MM, _SOURCE_MM * _ZOOM, float(angle))

    def prepare(self, iterations: int, subsets: int) -> Callable[[], Array]:
        """A function that runs the filter once and returns the middle slice."""
        itk, geometry, model = self._itk, self._scan.geometry, self._scan.model
        size, pixel, cell = geometry.size, geometry.pixel_mm, geometry.detector_mm * _ZOOM
        used = model.spectra.any(axis=0)
        counts = np.repeat(self._scan.counts.transpose(1, 2, 0)[:, None], RTK_SLICES, axis=1)
        flat = np.ones((RTK_SLICES, geometry.detectors, used.sum(), 1))
        solver = itk.RTK.MechlemOneStepSpectralReconstructionFilter[tuple(self._types)].New()
        solver.SetInputMaterialVolumes(
            self._image(np.zeros((size, RTK_SLICES, size, 3)), [pixel] * 3, 0)
        )
        solver.SetInputMeasuredProjections(self._image(counts, [cell, pixel, 1], 1))
        solver.SetInputIncidentSpectrum(self._image(flat, [1, cell, pixel], 2))
        for setter, table in (
            (solver.SetBinnedDetectorResponse, model.spectra[:, used]),
            (solver.SetMaterialAttenuations, model.attenuation[used]),
        ):
            setter(itk.vnl_matrix_from_array(np.ascontiguousarray(table, np.float32)))
        solver.SetGeometry(self._trajectory)
        solver.SetNumberOfIterations(iterations)
        solver.SetNumberOfSubsets(subsets)
        solver.SetRegularizationWeights([0.0] * 3)
        solver.SetRegularizationRadius([0] * 3)

        def run() -> Array:
            solver.Update()
            return itk.array_from_image(solver.GetOutput())[:, RTK_SLICES // 2].transpose(2, 0, 1)

        return run

    def _image(self, array: Array, spacing: list[float], kind: int) -> Any:
        """Through a MetaImage file, as ITK cannot make these vector images from arrays."""
        lengths = array.shape[2::-1]
        fields = {
            "NDims": [3],
            "DimSize": lengths,
            "ElementSpacing": spacing,
            "Offset": [-(n - 1) / 2 * step for n, step in zip(lengths, spacing, strict=True)],
            "ElementNumberOfChannels": [array.shape[3]],
            "ElementType": ["MET_FLOAT"],
            "ElementDataFile": ["LOCAL"],
        }
        header = "".join(f"{key} = {' '.join(map(str, value))}\n" for key, value in fields.items())
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "image.mha"
            path.write_bytes(header.encode() + array.astype("<f4").tobytes())
            reader = self._itk.ImageFileReader[self._types[kind]].New(FileName=str(path))
            reader.Update()
        image = reader.GetOutput()
        image.DisconnectPipeline()
        return image
