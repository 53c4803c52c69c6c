"""`msctbench train`."""

import argparse
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from msctbench.commands.options import parser_for
from msctbench.errors import InputError
from msctbench.paths import user_path
from msctbench.terminal import printable


def main(arguments: Sequence[str]) -> int:
    options = _parser().parse_args(arguments)
    if options.data is None:
        raise InputError("Name a folder of CT images in HU to train on: msctbench train --data DIR")
    if not options.data.exists():
        raise InputError(f"There is no {options.data}. Name a folder of CT images in HU.")

    from msctbench.bench.problems.origin import reserved_files
    from msctbench.bench.scoring.fairness import warn_of_test_data
    from msctbench.files.patients import find_patients

    patients = find_patients(options.data, exclude=options.exclude, pixel_mm=options.pixel_mm)
    mark = warn_of_test_data(
        reserved_files(file for patient in patients for file in patient.files),
        "The network is marked, and gets no rank. --exclude leaves patients out.",
    )
    if not (find_spec("torch") and find_spec("onnx")):
        raise InputError("Training needs PyTorch and ONNX. In the checkout: pip install '.[train]'")

    from msctbench import checks
    from msctbench.bench.storage.store import Store
    from msctbench.training.bases import SHIPPED_BASES
    from msctbench.training.fit import Plan
    from msctbench.training.run import train

    bases = {tuple(name.strip() for name in text.split(",")) for text in options.materials}
    plan = Plan(
        shares=dict.fromkeys(sorted(bases), 1 / len(bases)) if bases else SHIPPED_BASES,
        seed=checks.whole("--seed", options.seed, 0),
        epochs=checks.whole("--epochs", options.epochs),
        scans=checks.whole("--scans", options.scans),
        steps=checks.whole("--steps", options.steps),
        largest=checks.whole("--largest", options.largest, 16),
    )
    store = Store(options.results_dir)
    written = train(plan, patients, options.output, store, options.overwrite, mark)
    print(printable(f"Wrote {written}. Use it with cp_net's option weights={written}"))
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = parser_for("train", "It takes under an hour on two cores, and resumes if interrupted.")
    add = parser.add_argument
    add(
        "--data",
        type=user_path,
        metavar="DIR",
        help="CT images in HU: DICOM series, NIfTI or arrays",
    )
    add("--exclude", nargs="+", default=[], metavar="PATTERN", help="patients to hold out")
    add("--pixel-mm", type=float, help="for arrays that do not hold their pixel size")
    add(
        "--materials",
        nargs="+",
        default=[],
        metavar="A,B,C",
        help="one or more bases, such as barium,bone,soft_tissue (default: the shipped network's)",
    )
    add("--output", "-o", type=user_path, default=Path("cp_net.onnx"), help="default: %(default)s")
    add("--seed", type=int, default=0, help="default: %(default)s")
    add("--epochs", type=int, default=48, help="default: %(default)s")
    add("--scans", type=int, default=20, help="simulated in each epoch (default: %(default)s)")
    add("--steps", type=int, default=300, help="in each epoch (default: %(default)s)")
    add("--largest", type=int, default=400, help="pixels a side of a scan (default: %(default)s)")
    add("--results-dir", type=user_path, default=Path("results"), help="the folder with mlflow.db")
    add("--overwrite", action="store_true", help="replace the output, if it exists")
    return parser
