"""`msctbench calibrate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from msctbench.commands.options import parser_for
from msctbench.errors import InputError
from msctbench.paths import user_path
from msctbench.terminal import print_table, print_written

if TYPE_CHECKING:
    from msctbench.physics.calibration import Calibration
    from msctbench.physics.materials import Material


class _Opened(NamedTuple):
    calibration: "Calibration"
    basis: Sequence["Material"]
    inputs: list[Path]
    object_mm: float | None = None  # of water, if there is a scan


def main(arguments: Sequence[str]) -> int:
    parser = parser_for("calibrate", "`reconstruct` makes the same fit by itself.")
    parser.add_argument("scan", help="a scan file with `calibration`; it needs no counts yet")
    parser.add_argument(
        "--output", "-o", help="the figure: .png, .pdf or .svg (default: <scan>_calibration.png)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a figure that exists")
    options = parser.parse_args(arguments)

    from msctbench.files.atomic import check_writable
    from msctbench.report.calibration import FORMATS, write_figure

    path = user_path(options.scan)
    default = path.with_name(f"{path.stem}_calibration.png")
    output = user_path(options.output) if options.output else default
    if output.suffix.lower() not in FORMATS:
        raise InputError(f"The figure {output} must end in one of {', '.join(FORMATS)}.")
    calibration, basis, inputs, object_mm = _open(path)
    _summarise(calibration, basis)
    check_writable([output], options.overwrite, inputs)
    print_written([write_figure(output, calibration, object_mm, options.overwrite)])
    return 0


def _open(path: Path) -> _Opened:
    from msctbench.files.spec import Folder
    from msctbench.files.specs.calibration_spec import thickest_mm
    from msctbench.files.specs.model_spec import build_model
    from msctbench.files.specs.scan_file import ScanFile, read_spec
    from msctbench.files.specs.scanner_spec import build_materials
    from msctbench.scan import Scan

    spec = read_spec(path)
    if "calibration" not in spec:
        raise InputError(f"{path} has no slabs to fit. Add calibration: slabs.csv.")
    if spec.keys() & {"counts", "log_sinograms", "images"}:
        file = ScanFile(path)
        scan = file.scan(file.slices // 2)
        assert file.calibration and isinstance(scan, Scan)
        return _Opened(
            file.calibration, file.basis, file.files, thickest_mm(file.calibration, scan.primary)
        )
    folder = Folder(path.parent)
    basis = build_materials(folder, spec["materials"], spec.get("attenuation"))
    _, calibration = build_model(folder, spec, basis)
    assert calibration
    return _Opened(calibration, basis, [path, *folder.used])


def _summarise(calibration: "Calibration", basis: Sequence["Material"]) -> None:
    from msctbench.report import calibration as report

    for table in (report.material_table, report.slab_table, report.bin_table):
        print_table(*table(calibration))
    print_table(*report.uncertainty_table(calibration, basis))
    print(
        "Errors are of the modelled signal against the measured one, and include its noise. Slabs "
        "are left out a few at a time, and predicted by a new fit to the others."
    )
    for stage in calibration.stages:
        print(f"The slabs show {stage.describe(calibration.air)}. Reconstructions allow for it.")
    if not calibration.stages:
        print("The slabs show neither pile-up nor a constant floor.")
    if calibration.spectra.ndim == 3:
        print(f"Each of the {len(calibration.spectra)} detector cells has its own fit.")
