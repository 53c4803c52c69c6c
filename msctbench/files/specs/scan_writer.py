"""A scan and its truth, written as a scan file with its data."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from msctbench.checks import Array
from msctbench.files.atomic import check_writable, write_text
from msctbench.files.formats.placement import Placement
from msctbench.files.formats.streams import Notes, Stream, placement_notes
from msctbench.files.formats.writers import holds_several, write_arrays
from msctbench.files.specs.geometry_spec import describe_geometry
from msctbench.files.specs.scan_file import FORMAT_VERSION
from msctbench.files.specs.stage_spec import describe_stages
from msctbench.files.tables.spreadsheet import as_text
from msctbench.physics.models.spectral import SpectralModel
from msctbench.projection.geometry import Beam, VectorBeam
from msctbench.scan import Scan

_INTRODUCTION = """\
# From `msctbench simulate`. Paths are relative to this file; docs/reference/scan-files.md lists
# every key. Known materials need no `attenuation`, and `truth` is only for scoring.
"""


def output_paths(path: Path, suffix: str) -> dict[str, Path]:
    """The files that a scan may need. They carry the scan file's name, unless that is `scan`."""
    prefix = "" if path.stem == "scan" else f"{path.stem}_"
    holds_several(Path(f"counts{suffix}"))  # refuses an unknown format
    names = {key: key + suffix for key in ("counts", "truth", "mask", "air")}
    names |= {key: f"{key}.csv" for key in ("spectra", "attenuation")}
    names["varying_spectra"] = f"spectra{suffix}"
    return {"scan": path} | {key: path.with_name(prefix + name) for key, name in names.items()}


def write_scan(
    path: Path, scan: Scan, truth: Array | None, suffix: str, overwrite: bool
) -> list[Path]:
    """Returns the files written. The scan file comes last on disk, so it never names a gap."""
    model, geometry = scan.model, scan.geometry
    assert isinstance(geometry, Beam | VectorBeam) and model.energies_kev is not None
    files = _Files(output_paths(path, suffix), overwrite)
    axes = ["bin", *geometry.sinogram_axes]
    counts = files.array("counts", scan.counts, axes)
    spec: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "axes": counts["axes"],
        "geometry": describe_geometry(geometry),
        "materials": list(model.materials),
        "counts": counts["file"],
    }
    if truth is not None:
        notes = placement_notes(Placement.centred(geometry.image_shape, geometry.voxel_mm))
        spec["truth"] = files.array("truth", truth, [], notes)["file"]
    if scan.mask is not None:
        spec["mask"] = files.array("mask", scan.measured, axes)["file"]
    if scan.air is not None:
        spec["air"] = _air(files, scan, axes)
    spec["spectra"] = _spectra(files, model)
    headers = [f"{name} (cm2/g)" for name in model.materials]
    spec["attenuation"] = files.table("attenuation", headers, model, model.attenuation * 10)
    if np.any(scan.electronic_noise):
        spec["electronic_noise"] = np.asarray(scan.electronic_noise).tolist()
    if scan.stages:
        spec["stages"] = describe_stages(scan.stages)
    text = yaml.safe_dump(spec, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return [write_text(path, _INTRODUCTION + text, overwrite), *files.written]


class _Files:
    """Writes the files beside a scan file, and gives the entries that name them."""

    def __init__(self, paths: dict[str, Path], overwrite: bool) -> None:
        check_writable(paths.values(), overwrite)
        self._paths = paths
        self._overwrite = overwrite
        self.written: list[Path] = []

    def array(
        self, key: str, values: Array, axes: list[str], notes: Notes | None = None
    ) -> dict[str, Any]:
        path = self._paths[key]
        # A file with one variable can be named without it.
        notes = {} if notes is None or holds_several(path) else notes
        arrays = {key.removeprefix("varying_"): Stream.of(values)}
        self.written.append(write_arrays(path, arrays, notes, self._overwrite))
        is_nifti = ".nii" in [suffix.lower() for suffix in path.suffixes[-2:]]
        return {"file": path.name, "axes": axes[::-1] if is_nifti else list(axes)}

    def table(self, key: str, headers: Sequence[str], model: SpectralModel, values: Array) -> str:
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(["energy_keV", *map(as_text, headers)])
        writer.writerows(np.column_stack([np.asarray(model.energies_kev), values]).tolist())
        self.written.append(write_text(self._paths[key], out.getvalue(), self._overwrite))
        return self._paths[key].name


def _air(files: _Files, scan: Scan, axes: list[str]) -> Any:
    air = scan.forward_model.recorded(scan.air_counts.astype(np.float64))
    if air[0].size == 1:
        return np.broadcast_to(air.ravel(), scan.model.bins).tolist()
    full = np.broadcast_to(air, scan.counts.shape)
    if air.shape[1] > 1:
        return files.array("air", full, axes)
    return files.array("air", full[:, 0], [axis for axis in axes if axis != "view"])


def _spectra(files: _Files, model: SpectralModel) -> Any:
    if model.varies_by is None:
        headers = [f"bin_{b + 1}" for b in range(model.bins)]
        return files.table("spectra", headers, model, model.spectra.T)
    entry = files.array("varying_spectra", model.spectra, [model.varies_by, "bin", "energy"])
    energies = np.asarray(model.energies_kev)
    steps = np.unique(np.diff(energies))
    ramp = {"start": energies[0].item(), "step": steps.item()} if len(steps) == 1 else None
    return entry | {"energies": ramp or energies.tolist(), "energy_unit": "keV"}
