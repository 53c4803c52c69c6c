"""Renews the README's two tables, and the manual's leaderboard, from the published results.

A test compares them.
"""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# The manual's site can show only what lies in docs/.
FIGURE, ITS_COPY = ROOT / "results/leaderboard/overall.png", ROOT / "docs/figures/leaderboard.png"
BEST = 3  # of our solvers, and as many of the others
ALWAYS = {"cp_tv": "ours, the default", "cp_fast": "as published", "water_only": "no decomposition"}
# The README's words for rows of docs/benchmarks.md.
SPEEDS = {
    "Forward plus back projection, parallel, against ASTRA": (
        "projection and back-projection, 256² pixels | ASTRA's CPU projector, on one thread"
    ),
    "Cone projector pair, against RTK's Joseph pair": "the same in a cone beam, 128³ voxels | RTK",
    "Mechlem2018 iteration, against RTK's a slice": "one Mechlem2018 iteration, 256² pixels | RTK",
}


def read(path: str) -> str:
    return (ROOT / path).read_text("utf-8")


def rows_of(page: str) -> list[list[str]]:
    """Of the page's table, without its two lines of headings."""
    lines = [line for line in page.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line[1:-1].split("|")] for line in lines[2:]]


def leaderboard() -> list[str]:
    rows = rows_of(read("results/leaderboard/overall.md"))
    ours = [row for row in rows if row[2] == "ours"]
    others = [row for row in rows if not row[2]]
    lines = ["| rank | solver | score (95 % interval) |", "|--:|---|---|"]
    for row in rows:
        rank, name, note, *numbers = row[:6]
        if row in ours[:BEST] or row in others[:BEST] or name in ALWAYS:
            note = ALWAYS.get(name, note)
            score = "{:.1f} ({:.1f} to {:.1f})".format(*map(float, numbers))
            if failures := row[-1]:
                score = f"{numbers[0]}; of its runs, {failures}"
            label = f"`{name}` ({note})" if note else f"`{name}`"
            lines.append(f"| {rank} | {label} | {score} |")
    findings = read("results/leaderboard/findings.md")
    form, patients = re.search(r"This is (.+?)\. .*? (\d+) patients", findings).groups()
    shown = len(lines) - 2
    caption = f"These are {shown} of the {len(rows)} solvers on {form}, over {patients} patients."
    return [*lines, "", caption]


def speed() -> list[str]:
    page = read("docs/benchmarks.md")
    measured = {what: text for what, _, text, _ in rows_of(page)}
    lines = ["| work | against | times as fast |", "|---|---|--:|"]
    for what, words in SPEEDS.items():
        ratio = f"{float(measured[what].split()[0]):.0f}"
        if single := re.search(r"ours on one thread [^,]+, (\d+) times", measured[what]):
            ratio += f" ({single[1]} with ours on one thread)"
        lines.append(f"| {words} | {ratio} |")
    machine = re.search(r"`make bench` on: (.+?)\. ", page)[1]
    return [*lines, "", f"Measured by `make bench` on: {machine}."]


def renewed(readme: str) -> str:
    for name, lines in {"leaderboard": leaderboard(), "speed": speed()}.items():
        before, start, rest = readme.partition(f"<!-- {name}, by docs/figures/readme.py -->\n")
        readme = before + start + "\n".join(lines) + rest[rest.index("\n<!-- end -->") :]
    return readme


if __name__ == "__main__":
    (ROOT / "README.md").write_text(renewed(read("README.md")), "utf-8")
    shutil.copyfile(FIGURE, ITS_COPY)
