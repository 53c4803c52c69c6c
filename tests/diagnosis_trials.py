"""The study of the warnings: `python tests/diagnosis_trials.py` prints docs/diagnosis.md's table.

Each finished scan is a row of the CSV file, so a repeated command goes on where it stopped. The
tests' thresholds were set on seeds from 1000, which the study does not use.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd
from flawed_scans import FLAWS, draw

import msctbench as mb
from msctbench.report.tables.export import add_title, write_findings

FAR_OFF = 0.1
QUESTION = "Whether flawed scans draw the right warning, and sound scans none."


def trial(seed):
    """Odd seeds have a flaw, each kind in turn."""
    found = draw(seed, FLAWS[seed // 2 % len(FLAWS)] if seed % 2 else None)
    with warnings.catch_warnings(action="ignore"):
        result = mb.reconstruct(found.scan)
        start = time.process_time()
        refined = mb.refine(found.scan)
        seconds = time.process_time() - start
        is_mended = any(finding.is_mended for finding in refined.findings)
        after = mb.reconstruct(refined) if is_mended else result
    return {
        "seed": seed,
        "scan": found.description,
        "flaw": found.flaw or "none",
        "error": round(found.error(result.images), 4),
        "error_refined": round(found.error(after.images), 4),
        "first_cause": refined.findings[0].name if refined.findings else "none",
        "first_warning": result.warnings[0][:60] if result.warnings else "none",
        "diagnosis_cpu_seconds": round(seconds, 2),
    }


def table(rows):
    rows = rows.assign(warned=rows.first_warning != "none")
    rows["named"] = rows.first_cause == rows.flaw
    rows["silent"] = (rows.error > FAR_OFF) & ~rows.warned
    lines = [
        "| flaw | scans | warned | right cause first | over 10 % wrong, with no warning "
        "| median error (%) | after `refine` (%) |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    groups = [(flaw, rows[rows.flaw == flaw]) for flaw in ("none", *FLAWS)]
    for name, own in [*groups, ("all flawed", rows[rows.flaw != "none"])]:
        named = "" if name == "none" else own.named.sum()
        errors = [f"{100 * own[key].median():.1f}" for key in ("error", "error_refined")]
        cells = [name, len(own), own.warned.sum(), named, own.silent.sum(), *errors]
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


def findings(rows):
    warned = rows.first_warning != "none"
    flawed = rows.flaw != "none"
    named = rows.first_cause == rows.flaw
    far_off = rows.error > FAR_OFF
    return [
        f"Of {flawed.sum()} scans with a flaw, {(warned & flawed).sum()} drew a warning, and the "
        f"diagnosis named the right cause first for {(named & flawed).sum()}.",
        f"Of {(~flawed).sum()} scans without a flaw, {(warned & ~flawed).sum()} drew a warning.",
        f"Of {far_off.sum()} scans with a relative error above {FAR_OFF}, "
        f"{(far_off & ~warned).sum()} drew no warning.",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--scans", type=int, default=216)
    parser.add_argument("--csv", type=Path, default=Path("results/diagnosis/scans.csv"))
    options = parser.parse_args()
    options.csv.parent.mkdir(parents=True, exist_ok=True)
    done = set(pd.read_csv(options.csv).seed) if options.csv.exists() else set()
    for seed in sorted(set(range(options.first, options.first + options.scans)) - done):
        is_new = not options.csv.exists()
        pd.DataFrame([trial(seed)]).to_csv(options.csv, mode="a", header=is_new, index=False)
    rows = pd.read_csv(options.csv)
    write_findings(options.csv.with_name("findings.md"), findings(rows))
    add_title(options.csv.with_name("findings.md"), "diagnosis", QUESTION)
    print(table(rows))
