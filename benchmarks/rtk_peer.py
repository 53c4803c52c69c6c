"""RTK, set up for the same problem as msctbench. Its arrays are (row, slice, col) of ours."""

import math
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import msctbench as mb
from msctbench.checks import Array
from msctbench.compiled.threads import thread_count
from msctbench.files.specs.rtk_geometry import TO_RTK
from msctbench.projection.geometry import VolumeBeam

SLAB_SLICES = 3
_SOURCE_MM, _ZOOM = 1e5, 1.01  # rays end at the detector, so it must lie beyond the image


def tolerance(size: int) -> float:
    """RTK interpolates where we intersect, so the answers differ at edges, which are a share of
    the image that falls with its size.
    """
    return 0.05 * math.sqrt(128 / size)


def as_slab(scan: mb.Scan) -> mb.Scan:
    """A parallel-beam slice as a distant cone beam with three equal rows.

    RTK's parallel mode returns zeros for one detector row.
    """
    flat: Any = scan.geometry
    cone = mb.ConeBeam(
        *(flat.size, flat.pixel_mm, flat.angles_deg, flat.detectors, flat.detector_mm * _ZOOM),
        source_origin_mm=_SOURCE_MM,
        source_detector_mm=_SOURCE_MM * _ZOOM,
        slices=SLAB_SLICES,
        rows=SLAB_SLICES,
        row_mm=flat.pixel_mm,
    )
    return mb.Scan(np.repeat(scan.counts[:, :, None], SLAB_SLICES, axis=2), cone, scan.model)


class Rtk:
    """RTK's filters for 3 materials and 5 bins, on as many threads as we have.

    The methods return the answer, and the seconds that RTK's own computation took.
    """

    def __init__(self, geometry: VolumeBeam) -> None:
        import itk

        self._itk, self._geometry = itk, geometry
        itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(thread_count())
        self._types = {n: itk.Image[itk.Vector[itk.F, n], 3] for n in (3, 5)}
        self._types[1] = itk.Image[itk.F, 3]
        self.orbit = itk.RTK.ThreeDCircularProjectionGeometry.New()
        poses = geometry.poses
        self._cell_mm = [math.hypot(*steps[0]) for steps in (poses.column_steps, poses.row_steps)]
        if isinstance(geometry, mb.ConeBeam) and not geometry.roll_deg:
            self._add_upright(geometry)
            return
        if poses.radius_mm:
            raise SystemExit("RTK takes a table of vectors for flat detectors only.")
        for view in poses.vectors.reshape(-1, 4, 3) @ TO_RTK.T:
            points = (itk.Point[itk.D, 3](point.tolist()) for point in view[:2])
            units = view[2:] / np.linalg.norm(view[2:], axis=1, keepdims=True)
            self.orbit.AddProjection(*points, *(itk.Vector[itk.D, 3](u.tolist()) for u in units))

    def _add_upright(self, cone: mb.ConeBeam) -> None:
        distances = cone.source_origin_mm, cone.source_detector_mm
        for angle, z in zip(cone.angles_deg.tolist(), cone.source_heights_mm(), strict=True):
            offsets = cone.offset_mm, cone.row_offset_mm + z
            self.orbit.AddProjection(*distances, angle, *offsets, 0.0, 0.0, 0.0, float(z))
        if cone.curved:
            self.orbit.SetRadiusCylindricalDetector(cone.source_detector_mm)

    def forward(self, volumes: Array) -> tuple[Array, float]:
        """Joseph's projection, of the three materials at once."""
        kind = self._types[3]
        joseph = self._itk.RTK.JosephForwardProjectionImageFilter[kind, kind].New()
        joseph.SetInput(0, self._projections(np.zeros((3, *self._geometry.sinogram_shape))))
        joseph.SetInput(1, self._volume(volumes))
        sinograms, seconds = self._update(joseph)
        return np.moveaxis(sinograms, -1, 0), seconds

    def adjoint(self, sinograms: Array) -> tuple[Array, float]:
        """Its adjoint, which RTK's Python package offers for one material at a time."""
        kind, done = self._types[1], []
        for sinogram in sinograms:
            joseph = self._itk.RTK.JosephBackProjectionImageFilter[kind, kind].New()
            joseph.SetInput(0, self._volume(np.zeros((1, *self._geometry.image_shape))))
            joseph.SetInput(1, self._projections(sinogram[None]))
            done.append(self._update(joseph))
        volumes, seconds = zip(*done, strict=True)
        return np.stack(volumes).swapaxes(1, 2), sum(seconds)

    def mechlem(self, scan: mb.Scan, iterations: int, subsets: int) -> tuple[Array, float]:
        """Its Mechlem filter without a penalty. Like us, it gets only the energies with photons.

        The seconds are for one iteration. They leave out the first step, which holds the set-up.
        """
        itk, geometry, model = self._itk, self._geometry, scan.model
        used = model.spectra.any(axis=0)
        flat = np.ones((geometry.rows, geometry.detectors, used.sum(), 1))
        kinds = tuple(self._types[n] for n in (3, 5, 1))
        solver = itk.RTK.MechlemOneStepSpectralReconstructionFilter[kinds].New()
        solver.SetInputMaterialVolumes(self._volume(np.zeros(scan.image_shape)))
        solver.SetInputMeasuredProjections(self._projections(scan.counts))
        spacing = [1, *self._cell_mm]
        solver.SetInputIncidentSpectrum(self._image(flat, spacing))
        for setter, table in (
            (solver.SetBinnedDetectorResponse, model.spectra[:, used]),
            (solver.SetMaterialAttenuations, model.attenuation[used]),
        ):
            setter(itk.vnl_matrix_from_array(np.ascontiguousarray(table, np.float32)))
        solver.SetNumberOfIterations(iterations)
        solver.SetNumberOfSubsets(subsets)
        solver.SetRegularizationWeights([0.0] * 3)
        solver.SetRegularizationRadius([0] * 3)
        ends: list[float] = []
        solver.AddObserver(itk.IterationEvent(), lambda: ends.append(time.perf_counter()))
        volumes, _ = self._update(solver)
        if len(ends) != iterations * subsets:
            raise SystemExit(f"RTK reported {len(ends)} steps, not one for each subset.")
        return volumes.transpose(3, 1, 0, 2), float(np.diff(ends).mean()) * subsets

    def _update(self, operation: Any) -> tuple[Array, float]:
        operation.SetGeometry(self.orbit)
        start = time.perf_counter()
        operation.Update()
        seconds = time.perf_counter() - start
        return self._itk.array_from_image(operation.GetOutput()), seconds

    def _volume(self, volumes: Array) -> Any:
        pixel_mm, slice_mm = self._geometry.pixel_mm, self._geometry.slice_mm
        return self._image(volumes.transpose(2, 1, 3, 0), [pixel_mm, slice_mm, pixel_mm])

    def _projections(self, sinograms: Array) -> Any:
        spacing = [*self._cell_mm, 1]
        return self._image(np.moveaxis(sinograms, 0, -1), spacing)

    def _image(self, array: Array, spacing: list[float]) -> Any:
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
            reader = self._itk.ImageFileReader[self._types[array.shape[3]]].New(FileName=str(path))
            reader.Update()
        image = reader.GetOutput()
        image.DisconnectPipeline()
        return image
