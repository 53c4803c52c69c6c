"""The learned solvers beside the best classical ones, on the benchmark's held-out variants.

    python benchmarks/learned_study.py

These are the leaderboard's 32 held-out problems, on a finer grid than its own. Beside its measures,
this gives the errors of blood pools. It takes about 12 minutes of one core, and resumes.
"""

import argparse
import functools
import itertools
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import msctbench as mb
from msctbench.bench.provenance import versions
from msctbench.bench.provenance.fingerprint import digest
from msctbench.bench.scoring.physical import BONE, HOUNSFIELD, IODINE, LESIONS
from msctbench.files.atomic import replacing, write_text
from msctbench.report.figures import style
from msctbench.report.tables.export import add_title, for_readers, write_findings
from msctbench.solvers.core.configs import read_config
from msctbench.solvers.core.registry import choose

LEARNED = ("cp_net", "learned_primal_dual", "fbpconvnet", "two_step_net")
CLASSICAL = ("cp_tissue", "cp_tv_tuned", "tnv", "fbp_iteration_tuned")
SCANNERS = ("clinical_counting", "clinical_dual")
VARIANTS = ("torso_held_out", "schneider_held_out")
PATIENTS = 8
SIZE = 160
KEPT = Path("build/learned_study")
CAPTION = (
    f"Means over {PATIENTS} test patients at {SIZE}². docs/benchmark.md defines the first four "
    "measures. With two materials bone must show as iodine, so there its error is left out. "
    "The blood pools' errors are those of their mean iodine: their root mean square, and the "
    "largest. Times are CPU time on one thread."
)


@functools.lru_cache(maxsize=1)
def problem(scanner: str, variant: str, patient: int) -> mb.Case:
    words = f"spectrum={scanner} phantom={variant} phantom.split=test seed={patient}"
    return mb.simulate(*words.split(), f"geometry.size={SIZE}")


def result_of(scanner: str, variant: str, patient: int, solver: str) -> dict:
    """The measures and the iodine map of one run, which is made unless it is kept."""
    config = read_config(solver, scanner)
    key = digest(scanner, variant, patient, SIZE, config, versions.of_solver(config["_target_"]))
    path = KEPT / f"{solver}-{key}.npz"
    if not path.is_file():
        measures, iodine = run(problem(scanner, variant, patient), solver, scanner)
        with replacing(path) as partial:
            np.savez(partial, measures=json.dumps(measures), iodine=iodine)
    with np.load(path) as file:
        names = {"scanner": scanner, "variant": variant, "solver": solver}
        return names | json.loads(file["measures"].item()) | {"map": file["iodine"]}


def run(case: mb.Case, solver: str, scanner: str) -> tuple[dict, np.ndarray]:
    method, _, stopping = choose(solver, {}, scanner)
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are counted
        result = mb.reconstruct(case.scan, method, stopping=stopping)
    seconds = time.process_time() - start
    scores = mb.score(case, result.stopped_images)
    iodine = result.stopped_images[0]
    truth = case.matter.g_ml("iodine")
    pools = [region.mask for region in case.regions if region.kind == "blood"]
    measures = {name: scores[name] for name in (IODINE, BONE, HOUNSFIELD, LESIONS)}
    measures["blood"] = [float(iodine[m].mean() / truth[m].mean() - 1) for m in pools]
    return measures | {"seconds": seconds, "warned": bool(result.warnings)}, 1000 * iodine


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (scanner, variant), track in runs.groupby(["scanner", "variant"], sort=False):
        errors = track.groupby("solver")[IODINE].mean()
        for solver, own in track.groupby("solver", sort=False):
            blood = 100 * np.concatenate(own.blood.tolist())
            rows.append(
                {
                    "scanner": scanner,
                    "variant": variant,
                    "solver": solver,
                    "iodine error (mg/ml)": errors[solver],
                    "over the best classical": errors[solver] / errors.filter(CLASSICAL).min(),
                    "in bone (mg/ml)": own[BONE].mean() if scanner == SCANNERS[0] else np.nan,
                    "monoenergetic (HU)": own[HOUNSFIELD].mean(),
                    "share of lesions found": own[LESIONS].mean(),
                    "blood pools (%)": np.sqrt(np.mean(blood**2)),
                    "worst pool (%)": max(blood, key=abs),
                    "runs that warn": own.warned.sum(),
                    "seconds": own.seconds.median(),
                }
            )
    return pd.DataFrame(rows)


def findings(table: pd.DataFrame, runs: pd.DataFrame) -> list[str]:
    lines = []
    for solver in table.solver.unique():
        own = table[table.solver == solver]
        ratios = own["over the best classical"]
        blood = np.abs(np.concatenate(runs.blood[runs.solver == solver].tolist()))
        lines.append(
            f"{solver} has {ratios.min():.2f} to {ratios.max():.2f} times the iodine error of "
            f"each track's best classical solver, finds {own['share of lesions found'].mean():.0%} "
            f"of the lesions, and reads {(blood <= 0.05).sum()} of {len(blood)} blood pools within "
            "5%."
        )
    return lines


def draw_maps(solvers: list[str], stem: Path) -> list[Path]:
    """The first torso, as the patients' own images may not be published."""
    figure = Figure(figsize=(2.1 * (len(solvers) + 1), 6.8), layout="constrained")
    grid = figure.subplots(2 * len(SCANNERS), len(solvers) + 1, squeeze=False)
    for (maps, errors), scanner in zip(np.split(grid, len(SCANNERS)), SCANNERS, strict=True):
        truth = 1000 * problem(scanner, VARIANTS[0], 0).matter.g_ml("iodine")
        found = {name: result_of(scanner, VARIANTS[0], 0, name)["map"] for name in solvers}
        rows = slice(SIZE // 8, -SIZE // 8)
        for above, below, (name, image) in zip(
            maps, errors, {"truth": truth, **found}.items(), strict=True
        ):
            shown = above.imshow(image[rows], "gray", vmin=0, vmax=6)
            wrong = below.imshow((image - truth)[rows], "RdBu_r", vmin=-2, vmax=2)
            above.set_title(name, fontsize=9)
        maps[0].set_ylabel(scanner, fontsize=9)
        errors[0].set_visible(False)
        figure.colorbar(shown, ax=maps, label="iodine (mg/ml)", pad=0.01)
        figure.colorbar(wrong, ax=errors, label="error (mg/ml)", pad=0.01)
    for axes in grid.ravel():
        axes.set(xticks=[], yticks=[])
    return style.save(figure, stem, ("png",))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--solvers", nargs="+", default=[*LEARNED, *CLASSICAL])
    parser.add_argument("--output", type=Path, default=Path("results/learned"))
    options = parser.parse_args()
    jobs = itertools.product(SCANNERS, VARIANTS, range(PATIENTS), options.solvers)
    runs = pd.DataFrame([result_of(*job) for job in jobs])
    table = summary(runs)
    written = [
        write_text(options.output / "errors.md", for_readers(table, [CAPTION])),
        *write_findings(options.output / "findings.md", findings(table, runs)),
    ]
    add_title(options.output / "findings.md", "learned", parser.description or "")
    with style.drawing():
        shown = [name for name in options.solvers if name in (*LEARNED[:3], *CLASSICAL[:2])]
        written += draw_maps(shown, options.output / "maps")
    print(*written, sep="\n")


if __name__ == "__main__":
    main()
