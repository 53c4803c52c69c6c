"""How often the intervals of a region's mean hold the truth, their width and their cost.

    python benchmarks/coverage_study.py

It takes about seven minutes of one core, and resumes if interrupted. None of its objects was used
in making the method.
"""

import argparse
import itertools
import json
import shutil
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import msctbench as mb
from msctbench.assess.assessment import Assessment, panels
from msctbench.bench.provenance import environment
from msctbench.files.atomic import claim_unfinished, write_text
from msctbench.report.figures import style
from msctbench.report.tables.export import add_title, write_findings

SOLVERS = ("cp_tv", "cp_net", "mechlem2018_tuned")
SCANNERS = {2: "clinical_dual", 3: "clinical_counting"}  # by their number of materials
DOSES = (0.1, 1.0, 10.0)
PHANTOMS = ("torso", "abdomen", "torso", "head", "torso", "skull")
DISCS = 28  # for each object, anywhere in the body, also across edges
DISC_RADIUS_MM = (5.0, 20.0)
NOISE_RULES = 0.5  # noise's share of an interval's variance
Z = 1.96
CAPTION = (
    '"Held" is the share of the intervals that hold the truth: of all, of those for iodine, and '
    'of those for organs and lesions, without the random discs. "Noise alone" is that share if '
    "the intervals had no other term. Widths are multiples of the Cramér-Rao interval's. "
    '"Noise rules" where it makes up over half of an interval\'s variance. "Cost" is the median '
    "CPU time of measure over that of the reconstruction."
)
_warm: set[tuple[str, int]] = set()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("results/coverage"))
    parser.add_argument("--objects", type=int, default=10, help="for each scanner")
    parser.add_argument("--size", type=int, default=80, help="of the images, in pixels")
    parser.add_argument("--overwrite", action="store_true", help="drop an unfinished other study")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    unfinished = options.output.with_name(f"{options.output.name}.partial")
    key = json.dumps([mb.__version__, options.size])
    claim_unfinished(unfinished, key, options.overwrite, "objects from other options")
    paths = []
    for number, materials in itertools.product(range(options.objects), SCANNERS):
        paths.append(unfinished / f"{materials}_{number}.csv")
        if not paths[-1].exists():
            print(f"Object {number + 1} of {options.objects}, {materials} materials", flush=True)
            rows = pd.concat(measured(number, materials, options.size))
            write_text(paths[-1], rows.to_csv(index=False))
    found = assessment(pd.concat(map(pd.read_csv, paths)), options.size)
    found.save(options.output, overwrite=True)
    write_findings(options.output / "findings.md", found.remarks[:1])
    add_title(options.output / "findings.md", "coverage", __doc__.splitlines()[0])
    shutil.rmtree(unfinished)
    print(found)


def measured(number: int, materials: int, size: int) -> Iterator[pd.DataFrame]:
    """One object at each dose, by each solver. Each scanner has objects of its own."""
    phantom = PHANTOMS[number % len(PHANTOMS)]
    seed = 2 * number + materials % 2
    words = [f"phantom={phantom}", f"phantom.seed={seed}", f"spectrum={SCANNERS[materials]}"]
    words += ["phantom.split=test", f"phantom.patient={seed}"] if phantom == "torso" else []
    bounds = None
    for index, dose in enumerate(DOSES):
        noise_seed = len(DOSES) * seed + index
        case = mb.simulate(
            *words, f"geometry.size={size}", f"noise.dose={dose}", f"seed={noise_seed}"
        )
        regions = {region.name: region.mask for region in case.regions} | discs(case, seed)
        if bounds is None:  # a Poisson bound goes inversely with the dose
            covariances = mb.region_covariance(case.scan, case.truth, regions).values()
            bounds = np.sqrt(dose * np.concatenate([np.diag(matrix) for matrix in covariances]))
        for solver in SOLVERS:
            if (solver, materials) not in _warm:  # compiling and loading are no part of the cost
                mb.measure(case.scan, mb.reconstruct(case.scan, solver, iterations=2), regions)
                _warm.add((solver, materials))
            start = time.process_time()
            result = mb.reconstruct(case.scan, solver)
            middle = time.process_time()
            table = mb.measure(case.scan, result, regions, details=True)
            yield table.assign(
                cost=(time.process_time() - middle) / (middle - start),
                object=f"{phantom} {seed}",
                materials=materials,
                dose=dose,
                solver=solver,
                true_g_ml=np.concatenate([case.truth[:, m].mean(axis=1) for m in regions.values()]),
                pixels=np.repeat([mask.sum() for mask in regions.values()], materials),
                bound_g_ml=bounds / np.sqrt(dose),
            )


def discs(case: mb.Case, seed: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(seed)
    rows, cols = np.indices(case.body.shape)
    centres = rng.choice(np.argwhere(case.body), DISCS)
    radii = rng.uniform(*DISC_RADIUS_MM, DISCS) / case.scan.pixel_mm
    return {
        f"disc_{index}": np.hypot(rows - row, cols - col) <= radius
        for index, ((row, col), radius) in enumerate(zip(centres, radii, strict=True))
    }


def assessment(rows: pd.DataFrame, size: int) -> Assessment:
    half_width = (rows["high_g_ml"] - rows["low_g_ml"]) / 2
    rows = rows.assign(
        holds=rows["true_g_ml"].between(rows["low_g_ml"], rows["high_g_ml"]),
        noise_holds=(rows["estimate_g_ml"] - rows["true_g_ml"]).abs() <= Z * rows["sd_noise_g_ml"],
        width=half_width / (Z * rows["bound_g_ml"]),
        noise_rules=rows["sd_noise_g_ml"] ** 2
        > NOISE_RULES * (rows.filter(like="sd_") ** 2).sum(axis=1),
        extent=pd.cut(rows["pixels"], [0, 4, 50, np.inf], labels=["1 to 4", "5 to 50", "over 50"]),
    )
    table = summary(rows, ["materials", "dose", "solver"])
    overall = summary(rows, ["solver"])
    remarks = [
        f"{len(rows.groupby(['object', 'region']))} regions of {rows['object'].nunique()} objects "
        f"at {size}² pixels, each at {len(DOSES)} doses. Over all of them, the intervals hold the "
        "truth for "
        + ", ".join(f"{row.held_percent:.1f} % with {row.solver}" for row in overall.itertuples())
        + ".",
        CAPTION,
        "Made by python benchmarks/coverage_study.py, with "
        + ", ".join(
            f"{key} {value}"
            for key, value in environment.describe().items()
            if key in ("version.msctbench", "cpu", "threads")
        ),
    ]
    details = {"by_size": summary(rows, ["materials", "material", "extent"])}
    with style.drawing():
        return Assessment("coverage", table, figure(table), details=details, remarks=remarks)


def summary(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return pd.DataFrame(
        dict(zip(keys, key, strict=True))
        | {
            "regions": len(own.groupby(["object", "region"])),
            "held_percent": 100 * own["holds"].mean(),
            "iodine_held_percent": 100 * own["holds"][own["material"] == "iodine"].mean(),
            "anatomy_held_percent": 100 * own["holds"][~own["region"].str.match("disc_")].mean(),
            "noise_alone_percent": 100 * own["noise_holds"].mean(),
            "median_width": own["width"].median(),
            "noise_rules_percent": 100 * own["noise_rules"].mean(),
            "widest_where_noise_rules": own["width"][own["noise_rules"]].max(),
            "cost": own["cost"].median(),
        }
        for key, own in rows.groupby(keys, observed=True)
    )


def figure(table: pd.DataFrame) -> Figure:
    styles = style.line_styles(SOLVERS)
    drawn, axes = panels(len(SCANNERS), 3, styles)
    labels = {
        "held_percent": "intervals that hold the truth (%)",
        "median_width": "median width over Cramér-Rao's",
        "cost": "CPU time over the reconstruction's",
    }
    for row, (materials, rows) in zip(axes, table.groupby("materials"), strict=True):
        row[0].axhspan(92, 98, color="0.92", zorder=0)
        for panel, (column, label) in zip(row, labels.items(), strict=True):
            for solver, own in rows.groupby("solver"):
                panel.plot(own["dose"], own[column], marker="o", markersize=3, **styles[solver])
            panel.set(
                title=f"{materials} materials", xlabel="dose, over the clinical", ylabel=label
            )
            panel.set_xscale("log")
            panel.set_xticks(DOSES, [f"{dose:g}" for dose in DOSES])
            panel.set_ylim(
                *((80, 100) if column == "held_percent" else (0, 1.1 * rows[column].max()))
            )
    return drawn


if __name__ == "__main__":
    main()
