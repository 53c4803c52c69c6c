"""`msctbench simulate`."""

from collections.abc import Sequence
from pathlib import Path

from msctbench.commands.options import parser_for
from msctbench.errors import InputError
from msctbench.files.atomic import check_writable
from msctbench.paths import user_path
from msctbench.terminal import print_written


def main(arguments: Sequence[str]) -> int:
    parser = parser_for(
        "simulate", "Use it as a template, or to give other tools the same problem."
    )
    parser.add_argument(
        "overrides", nargs="*", metavar="key=value", help="the problem, as for `run`"
    )
    parser.add_argument(
        "--output",
        "-o",
        type=user_path,
        default=Path("scan"),
        help="a folder for scan.yaml, or a .yaml file (default: scan)",
    )
    parser.add_argument(
        "--format",
        default="npy",
        help="of the arrays: npy (default), npz, mat, h5, tif, mha, nii or nii.gz",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    parser.add_argument("--config-dir", metavar="DIR", help="a folder with your own configs")
    options = parser.parse_intermixed_args(arguments)

    from msctbench.bench.config.compose import compose_job
    from msctbench.bench.problems.sources import Simulation
    from msctbench.files.specs.scan_writer import output_paths, write_scan
    from msctbench.scan import Scan

    is_file = options.output.suffix.lower() in (".yaml", ".yml")
    path = options.output if is_file else options.output / "scan.yaml"
    suffix = f".{options.format.lstrip('.')}"
    source = compose_job(options.overrides, options.config_dir).source()
    if not isinstance(source, Simulation):
        raise InputError("phantom=scan is measured already. Choose a phantom to simulate.")
    check_writable(output_paths(path, suffix).values(), options.overwrite, source.files)
    case = source.case()
    assert isinstance(case.scan, Scan) and case.truth is not None
    print_written(write_scan(path, case.scan, case.truth, suffix, options.overwrite))
    return 0
