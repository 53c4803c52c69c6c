"""`msctbench data`."""

from collections.abc import Sequence

from msctbench.commands.options import parser_for
from msctbench.errors import InputError
from msctbench.files import cohort
from msctbench.paths import user_path
from msctbench.simulation.case import SPLITS
from msctbench.terminal import print_table, printable, progress_bar


def main(arguments: Sequence[str]) -> int:
    parser = parser_for(
        "data", f"They are kept in the cache, or in the folder that {cohort.FOLDER_VARIABLE} names."
    )
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--from",
        dest="source",
        default=cohort.ADDRESS,
        metavar="FOLDER_OR_URL",
        help="take the files from here, and not from the pinned address",
    )
    choice.add_argument("--check", action="store_true", help="only verify what is there")
    options = parser.parse_args(arguments)

    slices = cohort.fit_slices()
    absent = [entry for entry in slices if not entry.is_present()]
    if absent and not options.check:
        _get(absent, options.source)
        absent = [entry for entry in absent if not entry.is_present()]
    if absent:
        lack = "" if options.check else f" {options.source} has no file with their checksums."
        raise InputError(
            f"{len(absent)} of {len(slices)} slices are missing or damaged in {cohort.folder()}, "
            f"such as {absent[0].file}.{lack} Run `msctbench data` to download them."
        )
    print(printable(f"All {len(slices)} slices are in {cohort.folder()}, and verified."))
    rows = [(s, len(cohort.patients(s)), len(cohort.patients(s, plain=True))) for s in SPLITS]
    print_table(("split", "patients", "with a plain slice"), rows)
    print(cohort.CREDIT)
    return 0


def _get(wanted: Sequence[cohort.Slice], source: str) -> None:
    if source.lower().startswith(("http://", "https://")):
        arriving = cohort.download(wanted, source)
    else:
        arriving = cohort.copy(wanted, user_path(source))
    with progress_bar(f"the transfer of {len(wanted)} slices", len(wanted)) as advance:
        for count, _ in enumerate(arriving, 1):
            advance(count)
