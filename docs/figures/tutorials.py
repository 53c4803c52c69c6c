"""Follows the tutorials at full size in an empty folder, and renews their outputs and pictures.

    python docs/figures/tutorials.py [paper] [solver] [scan]

It takes some minutes, and leaves out the steps that install, download or train.
The dashboard's screenshot needs Chromium on PATH.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from PIL import Image

FIGURES = Path(__file__).resolve().parent
sys.path.insert(0, str(FIGURES.parents[1] / "tests"))

from doc_examples import blocks_of  # noqa: E402

# For each tutorial, the pictures that it shows and the files that its commands write them to.
PICTURES = {
    "paper": {
        "maps": "results/paper/reconstructions.png",
        "errors": "results/paper/error_vs_iteration.png",
        "dashboard": "dashboard.png",
    },
    "solver": {"picture": "results/leaderboard/picture.png"},
    "scan": {
        "flawed": "flawed_preview.png",
        "diagnosis": "scan_diagnosis.png",
        "calibration": "scan_refined_calibration.png",
        "maps": "maps_preview.png",
    },
}
COLUMNS = 100  # at which a printed sentence is wrapped
MOST_LINES = 19


def follow(page: Path) -> None:
    """Runs the page's examples as they are written, and puts what they print into the page."""
    text = page.read_text("utf-8")
    printed = ""
    outputs = []
    for block in blocks_of(text, page.name):
        if block.marked("output"):
            shown = block.without_columns(block.excerpt(printed))
            outputs.append((block.span, wrapped(shown)))
        elif block.marked("file"):
            block.write_files(block.text)
        elif block.language in ("sh", "python") and not block.is_left_out:
            printed = run(block.language, block.text)
    for (start, end), output in reversed(outputs):
        text = text[:start] + output + text[end:]
    page.write_text(text, "utf-8")


def run(language: str, source: str) -> str:
    program = ["bash", "-e"] if language == "sh" else [sys.executable]
    print(source, flush=True)
    done = subprocess.run(
        [*program, "-c", source], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    print(done.stdout, flush=True)
    done.check_returncode()
    return done.stdout


def wrapped(printed: str) -> str:
    """Rows of tables, which begin with a space, stay whole."""
    lines = printed.splitlines()
    if len(lines) > MOST_LINES:
        lines[MOST_LINES:] = [" ..."]
    return "".join(
        (line if line.startswith(" ") else textwrap.fill(line, COLUMNS)) + "\n" for line in lines
    )


def photograph_dashboard(path: str) -> None:
    from playwright.sync_api import sync_playwright

    command = ["msctbench", "ui", "--experiment", "my_sweep"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            link = next(line for line in server.stdout if "viewStateShareKey" in line).split()[-1]
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1900, "height": 800})
                page.set_default_timeout(300_000)
                page.goto(link)
                page.wait_for_function("document.querySelectorAll('.js-line').length >= 9")
                # MLflow's side panels are left out.
                page.screenshot(path=path, clip={"x": 195, "y": 0, "width": 1218, "height": 710})
        finally:
            server.terminate()


def keep(source: str, target: Path) -> None:
    """With the same pixels in fewer bytes."""
    image = Image.open(source).convert("RGB")
    is_grey = image.convert("L").convert("RGB").tobytes() == image.tobytes()
    (image.convert("L") if is_grey else image).save(target, optimize=True)


def main(names: list[str]) -> None:
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ["PYTHONUNBUFFERED"] = "1"  # keeps warnings and tables in their order
    os.environ["MSCTBENCH_PATIENTS"] = "absent"  # as for a new reader
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    for name in names or PICTURES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            follow(FIGURES.parent / "tutorials" / f"{name}.md")
            if "dashboard" in PICTURES[name]:
                photograph_dashboard(PICTURES[name]["dashboard"])
            for picture, source in PICTURES[name].items():
                keep(source, FIGURES / f"tutorial-{name}-{picture}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
