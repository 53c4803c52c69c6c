"""The spectral model of a scan file: from its `spectra`, or from its tube and detector."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msctbench.errors import InputError
from msctbench.files.spec import Folder, mapping
from msctbench.files.specs.calibration_spec import read_calibration
from msctbench.files.specs.scanner_spec import (
    build_scanner,
    check_tables_cover,
    warn_of_missing_sensor,
)
from msctbench.files.tables.spectra import read_spectra
from msctbench.physics.calibration import Calibration
from msctbench.physics.materials import Material, attenuation_table
from msctbench.physics.models.spectral import SpectralModel

_HARDWARE = ("tube", "detector", "thresholds", "thresholds_kev")
KEYS = ("spectra", *_HARDWARE, "attenuation", "calibration")


def build_model(
    folder: Folder, spec: Mapping[str, Any], basis: Sequence[Material], rays: Sequence[int] = ()
) -> tuple[SpectralModel, Calibration | None]:
    """With `calibration`, the model that is fitted to the slabs, and that fit.

    `rays` is the shape of a sinogram, if the scan file has data.
    """
    hardware = [key for key in _HARDWARE if key in spec]
    if ("spectra" in spec) == bool(hardware) or {"thresholds", "thresholds_kev"} <= set(spec):
        raise InputError("Give either spectra, or tube, detector and (for a counter) thresholds.")
    if hardware:
        mapping("the scan file", spec, spec, needs=["tube", "detector"])
        thresholds = spec.get("thresholds", spec.get("thresholds_kev"))
        scanner = build_scanner(folder, spec["tube"], spec["detector"], thresholds)
        grid = scanner.energies_kev
        spectra = scanner.spectra(grid)
        varies_by = None
    else:
        scanner = None
        table = read_spectra(folder, "spectra", spec["spectra"])
        grid = table.energies_kev
        spectra = table.values
        varies_by = table.varies_by
        # Spectra that each lie within the one before can only be cumulative too.
        if spec.get("cumulative") and (np.diff(spectra, axis=-2) <= 1e-6 * spectra.max()).all():
            spectra = np.maximum(-np.diff(spectra, axis=-2, append=0), 0)
    check_tables_cover(basis, grid, spectra)
    names = [entry.name for entry in basis]
    model = SpectralModel(spectra, attenuation_table(basis, grid), names, grid, varies_by)
    if "calibration" in spec:
        calibration = read_calibration(folder, spec, scanner or model, basis, rays)
        return calibration.model(basis), calibration
    if scanner:
        warn_of_missing_sensor(scanner, basis)
    return model, None
