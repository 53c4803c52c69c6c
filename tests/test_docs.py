"""Runs the examples of the README and the manual, each page in order in a folder of its own.

`doc_examples.py` lists the marks that say how a block is run.
"""

import contextlib
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from doc_examples import MARKS, blocks_of
from helpers import ROOT

import msctbench as mb
from msctbench.files.specs.scan_file import ScanFile

TUTORIALS = ROOT / "docs" / "tutorials"
PAGES = [ROOT / "README.md", *sorted({*(ROOT / "docs").rglob("*.md")} - {*TUTORIALS.iterdir()})]
SIZED = ("simulate", "tune", "export", "score", "run", "study")
SHORTENED = ("run", "study")
SHOWN = {"text", "console", "math", "mermaid"}


class Reader:
    """Someone who types a page's examples, one after the other."""

    def __init__(self, cli, monkeypatch):
        self.cli = cli
        self.monkeypatch = monkeypatch
        self.names = {"__name__": "example"}
        self.size = "geometry.size=16"
        self.printed = ""  # by the last example
        simulate = mb.simulate
        monkeypatch.setattr(
            mb, "simulate", lambda *words, **more: simulate(*with_words(words, [self.size]), **more)
        )
        monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        monkeypatch.setenv("MPLBACKEND", "agg")
        monkeypatch.syspath_prepend(Path.cwd())

    def read(self, page):
        for block in blocks_of(page.read_text("utf-8"), page.name):
            try:
                self.follow(block)
            except Exception as error:
                error.add_note(f"In the example at {block.where}")
                raise

    def follow(self, block):
        assert all(key in MARKS and value for key, value in block.marks), "a bad mark"
        if block.marked("output"):
            block.excerpt(block.text)
            block.excerpt(self.printed)
            return
        for test in block.marked("tested by"):
            path, _, name = test.partition("::")
            assert re.search(rf"def {name or 'test_'}", (ROOT / path).read_text("utf-8")), test
        for size in block.marked("size"):
            self.size = f"geometry.size={size}"
        for line in block.marked("before"):
            self.type(line)
        text = re.sub(r"geometry\.size=[0-9][0-9,]*(?<!,)", self.size, block.text)
        for old, new in map(shlex.split, block.marked("replace")):
            assert old in block.text, f"nothing to replace: {old}"
            text = text.replace(old, new)
        block.write_files(text)
        if block.language in SHOWN or block.marked("file") or block.is_left_out:
            return
        assert block.language in ("sh", "python"), "this block needs a language, or a mark"
        if block.language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(text, block.where, "exec"), self.names)
            self.printed = printed.getvalue()
            return
        *lines, last = text.replace("\\\n", " ").strip().splitlines()
        small = shlex.split(" ".join(block.marked("small")))
        self.printed = "".join(self.type(line, small) for line in lines)
        self.printed += self.type(last, small, int(next(iter(block.marked("exit")), 0)))

    def type(self, line, small=(), code=0):
        """Returns what the command prints."""
        lexer = shlex.shlex(os.path.expandvars(line), posix=True, punctuation_chars="|&;<>")
        lexer.whitespace_split = True
        program, *words = list(lexer) or [":"]
        is_plain = not any(set(word) <= set("|&;<>") for word in words if word)
        # These would never return, or would change the environment that the tests run in.
        assert program not in ("pip", "make") and words[:1] != ["ui"], f"mark this: {line}"
        if program == "msctbench" and is_plain:
            usual = [self.size] * (words[0] in SIZED)
            usual += ["solver.iterations=3"] * (words[0] in SHORTENED)
            return self.cli(*with_words(with_words(words, usual), small), code=code)
        if program == "cd" and is_plain:
            self.monkeypatch.chdir(words[0])
            return ""
        if program == "export":
            self.monkeypatch.setenv(*words[0].split("=", 1))
            return ""
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True, timeout=600
        )
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout + done.stderr


def with_words(words, more):
    """`more` at the end, in place of any word that sets the same key."""
    keys = {word.partition("=")[0].lstrip("+") for word in more if "=" in word}
    return [*(word for word in words if word.partition("=")[0].lstrip("+") not in keys), *more]


@pytest.fixture
def reader(cli, monkeypatch):
    return Reader(cli, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_examples_run(page, reader):
    shutil.copytree(ROOT / "examples", "examples")  # tutorials must do without the repository
    reader.read(page)


def test_the_paper_tutorial_draws_its_figures_and_judges_the_claims(reader):
    reader.read(TUTORIALS / "paper.md")
    for stem in (
        "forward_model",
        "physics",
        "reconstructions",
        "fair_baselines",
        "error_vs_iteration",
        "error_vs_time",
    ):
        assert Path(f"results/paper/{stem}.png").stat().st_size > 10_000
        assert Path(f"results/paper/{stem}.pdf").read_bytes().startswith(b"%PDF")
    runs = mb.load_runs(experiment="paper").set_index("solver")["oracle/mean_rel_error"]
    verdicts = pd.read_csv("results/paper/claims.csv").set_index("claim").verdict
    four = runs[["cp_fast", "cp_full", "mechlem2018", "niu2014"]]
    holds = verdicts.str.startswith("holds")
    assert holds["CP-full is most accurate"] == (four.idxmin() == "cp_full")
    worse = four.iloc[:2].max()
    assert holds["Both are better than Mechlem2018"] == (worse < runs["mechlem2018"])
    assert ("non-negativity" in verdicts["Both are better than Mechlem2018"]) == (
        runs["mechlem2018_nonneg"] < worse < runs["mechlem2018"]
    )


def test_the_solver_tutorial_ranks_the_tuned_solver(reader):
    reader.read(TUTORIALS / "solver.md")
    order = pd.read_csv("results/leaderboard/overall.csv")
    assert set(order.solver) == {"my_solver_tuned", "water_only"}
    assert (order.score > 0).all()


def test_the_scan_tutorial_ends_with_the_true_concentrations(reader):
    reader.read(TUTORIALS / "scan.md")
    file = ScanFile("scan_refined.yaml")
    masks = {vial.name: vial.mask for vial in file.vials}
    true_g_ml = np.array([0.002, 0.005, 0.010])
    table = mb.measure(file.scan(), np.load("maps.npz")["images"], masks)
    iodine = table[table.material == "iodine"]
    np.testing.assert_allclose(iodine.g_ml, true_g_ml, rtol=0.05)
    assert (iodine.low_g_ml < true_g_ml).all() and (true_g_ml < iodine.high_g_ml).all()
    uncalibrated = np.load("mended.npz")["images"][0]
    assert uncalibrated[masks["right"]].mean() == pytest.approx(1.2 * true_g_ml[-1], rel=0.05)


def test_the_readme_gives_the_published_figures():
    script = runpy.run_path(str(ROOT / "docs" / "figures" / "readme.py"))
    readme = (ROOT / "README.md").read_text("utf-8")
    advice = "Run python docs/figures/readme.py"
    assert readme == script["renewed"](readme), advice
    assert script["FIGURE"].read_bytes() == script["ITS_COPY"].read_bytes(), advice


@pytest.mark.parametrize(
    "page",
    [
        "```sh\nmsctbench reconstruct missing.yaml\n```",
        "```sh\ntrue\nfalse | cat\ntrue\n```",
        "1. A step:\n\n   ```python\n   assert False\n   ```",
        "```yaml\ncounts: a.npy\n```",
        "```\nmsctbench run\n```",
        "<!-- not run: -->\n```sh\nmake\n```",
        "<!-- tested by: tests/helpers.py::test_nothing -->\n```sh\nmake\n```",
        "```sh\necho new\n```\n<!-- output: old -->\n```text\nold\n```",
        "```sh\necho new\n```\n<!-- output: new -->\n```text\nold\n```",
    ],
)
def test_a_broken_or_unmarked_example_fails(page, reader):
    Path("page.md").write_text(page)
    with pytest.raises(AssertionError):
        reader.read(Path("page.md"))
