"""`msctbench draw`."""

from collections.abc import Sequence

from msctbench.commands.options import parser_for
from msctbench.errors import InputError
from msctbench.paths import user_path
from msctbench.terminal import print_written


def main(arguments: Sequence[str]) -> int:
    parser = parser_for("draw", "It shows the grid, the orbit and the first view's beam.")
    parser.add_argument("scan", type=user_path, help="a scan file")
    parser.add_argument(
        "--output", "-o", type=user_path, help=".png, .pdf or .svg (default: <scan>_geometry.png)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a file that exists")
    options = parser.parse_args(arguments)

    from msctbench.files.specs.scan_file import ScanFile
    from msctbench.report.figures.geometry import draw

    geometry = ScanFile(options.scan).geometry
    if geometry is None:
        raise InputError(f"{options.scan} holds images, which have no geometry to draw.")
    output = options.output or options.scan.with_name(f"{options.scan.stem}_geometry.png")
    draw(geometry, output, options.overwrite)
    print_written([output])
    return 0
