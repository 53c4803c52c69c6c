import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT
from report.made_up import made, with_images

from msctbench.bench.run.reference import read_records
from msctbench.report.analysis import Analysis
from msctbench.report.figures import gallery, style
from msctbench.report.outputs import OUTPUTS, leaderboard_findings
from msctbench.report.page import viewer
from msctbench.report.runs import from_records
from msctbench.report.studies import tuning


def write(figure, records, shape=(8, 8)):
    with style.drawing():
        return {
            path.name for path in OUTPUTS[figure](Analysis(with_images(records, shape)), Path())
        }


def read(name):
    return Path(name).read_text(encoding="utf-8")


def test_leaderboard_has_the_readmes_table_and_a_papers_files():
    errors = {"cp_tv": 0.1, "cp_fast_tv": 0.15, "rival": 0.2, "weak": 0.3, "cp_full": 0.4}
    records = [
        made(solver, [0.9, error * (1 + seed)], problem, seed, track=track)
        for solver, error in errors.items()
        for problem, track in (("a", None), ("head", "anatomy"))
        for seed in (0, 1)
    ]
    for entry in records:
        entry.config["solver"]["_target_"] = f"msctbench.solvers.{entry.name}.Solver"
        entry.summary["stopped/iodine_error_mg_ml/under_5_mm"] = 1.0 + entry.config["seed"]
    written = write("leaderboard", records)
    assert written >= {"front.pdf", "summary.tex", "ranking.csv", "picture.png", "anatomy.png"}
    assert "| cp_tv | 1 | 0.15 (0.1–0.2) | 1 | 0.15 (0.1–0.2) |" in read("summary.md")
    assert "under 5 mm" in read("iodine.md") and "| anatomy | rival | 1.5 |" in read("iodine.md")
    released = {"solver", "problems", "wins", "mean rank", "error / best", "error", "oracle error"}
    assert set(pd.read_csv("ranking.csv")) >= released | {"passes", "seconds"}
    anatomy = Analysis(with_images(records)).tracks[1]
    assert gallery.contenders(anatomy) == ["cp_full", "rival", "cp_tv"]


def test_dose_findings_name_winners_rises_and_failures():
    curves = {"x": [0.4, 0.2, 0.3], "y": [[], 0.25, 0.1]}
    records = [
        made(solver, error, dose=dose)
        for solver, errors in curves.items()
        for dose, error in zip((0.1, 1, 10), errors, strict=True)
    ]
    assert "dose.png" in write("dose", records)
    found = read("findings.md")
    assert "x has the least error at dose 0.1, 1." in found and "up to dose 10." in found
    assert "no result at dose 0.1." in found


def test_conditions_are_set_against_the_first():
    write("conditions", [made("x", 0.1, "full"), made("x", 0.3, "sparse"), made("y", [], "sparse")])
    found = read("findings.md")
    assert "Errors are 3 (x) times those of the first condition." in found
    assert "Seeds without a result: y (1 not run)." in found and "y (1 failed)." in found
    assert read("errors.md").startswith("| condition | error of x | error of y |")
    assert "‖map − truth‖ / ‖truth‖" in read("errors.md")
    assert list(pd.read_csv("errors.csv")) == ["condition", "x", "y"]


def test_conditions_that_differ_only_at_the_end_of_long_names_are_drawn_whole(monkeypatch):
    figures = []
    monkeypatch.setattr(style, "save", lambda figure, *_: figures.append(figure) or [])
    names = [f"a patient on a photon-counting scanner at a clinical dose by rule {n}" for n in "AB"]
    write("conditions", [made("x", 0.1, name) for name in names])
    drawn = [label.get_text().replace("\n", " ") for label in figures[0].axes[0].get_yticklabels()]
    assert drawn == list(pd.read_csv("errors.csv")["condition"])


def test_iodine_by_condition_leaves_out_a_solver_that_failed_on_a_seed():
    records = [made("x", 0.1, problem, seed) for problem in ("a", "b") for seed in (0, 1)]
    records += [made("y", 0.1, "a", 0), made("y", [], "a", 1)]
    for entry, error in zip(records, (1, 2, 3, 5, 0.1), strict=False):
        entry.summary["stopped/iodine_error_mg_ml"] = error
    write("iodine", records)
    header, _, *rows = read("iodine.md").split("\n\n")[0].splitlines()
    assert header == "| condition | solver | error in lesions (mg/ml) |"
    assert rows == ["| a | x | 1.5 |", "| b | x | 4 |"]
    assert list(pd.read_csv("iodine.csv")) == ["condition", "solver", "lesions"]


def test_ablation_sets_each_arm_against_its_base():
    arms = {"x": 0.2, "x + good": 0.1, "x - same": 0.2, "x + bad": [], "other": 0.01}
    write("ablation", [made(solver, error) for solver, error in arms.items()])
    table = pd.read_csv("effects.csv").set_index("solver")
    assert list(table.effect) == ["lower error", "tie", "1 failed"]
    assert table["error / base's"]["x + good"] == pytest.approx(0.5)


@pytest.mark.parametrize("figure", ["leaderboard", "dose", "conditions", "ablation", "tolerances"])
def test_a_study_of_failures_still_writes_its_findings(figure):
    assert "findings.md" in write(figure, [made("x", []), made("x + y", [])])


def test_the_benchmarks_patients_are_reported_by_score_and_the_shapes_by_error():
    records = read_records(ROOT / "experiments" / "leaderboard.reference.json.xz")
    names = ("cp_tv", "niu2014", "mechlem2018")
    few = [e for e in records if e.name in names and e.problem["geometry"]["size"] == 64]
    verdict, *lines = leaderboard_findings(Analysis(from_records(few)))
    assert "with a score of" in verdict
    assert any(line.startswith("shapes: cp_tv has the least mean relative") for line in lines)
    assert not any(line.startswith(("anatomy, ", "held out, ")) for line in lines)


def test_findings_say_where_the_truths_disagree_and_rank_no_bone_without_its_map():
    scores = {"cp_tv": (60, 30), "tnv": (50, 50), "non_local": (40, 40)}  # torso, other truths
    records = read_records(ROOT / "experiments" / "leaderboard.reference.json.xz")
    few = [e for e in records if e.name in scores and e.problem["geometry"]["size"] == 64]
    for entry in few:
        entry.reference = True
        is_torso = entry.problem["phantom"]["name"] == "torso"
        entry.summary["stopped/score"] = scores[entry.name][not is_torso]
    text = "\n".join(leaderboard_findings(Analysis(from_records(few))))
    assert "that of tnv under enhancement, tnv under schneider, cp_tv under torso." in text
    assert "most for cp_tv, which has place 1 under torso and place 3 under enhancement." in text
    assert "clinical_counting: by iodine error in bone" in text
    assert "clinical_dual: by iodine error in bone" not in text


def test_solvers_that_failed_alike_are_named_together():
    runs = [made("x", [0.1]), made("y", []), made("z", [])]
    lines = leaderboard_findings(Analysis(from_records(runs)))
    assert any(line.endswith("cases without a result: y, z (1 failed each).") for line in lines)


def test_tuning_findings_name_each_tasks_best_and_the_ranges_that_ended():
    rows = [["x", "dual", 0.3, 9, "step"], ["y", "dual", 0.2, 9, ""], ["x", None, 0.5, 4, ""]]
    winners = pd.DataFrame(rows, columns=["solver", "task", "error", "trials", "at_edge"])
    best, edges, other = tuning.findings(winners)
    assert (
        best.startswith("dual: ") and "0.2, by y (2 solvers searched, with up to 9 trials)" in best
    )
    assert edges.endswith(": x (step).")
    assert other.startswith("The least error on the tuning cases is 0.5, by x (1 solver")


def test_a_published_study_is_its_findings_its_figures_and_one_table():
    command = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "results"]
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    paths = [Path(line) for line in listed.splitlines()]
    for study in (ROOT / "results" / "published.txt").read_text().split():
        own = [path for path in paths if path.parent.name == study]
        texts = {path.stem for path in own if path.suffix not in (".png", ".svg")} - {"custom"}
        assert len(texts) == 2 and "findings" in texts, study


def test_images_that_do_not_fit_the_page_are_the_worst_solvers():
    records = [made(f"s{n}", 0.1 * (n + 1), problem) for problem in "ab" for n in range(3)]
    problems = Analysis(with_images(records, (4, 6, 8))).problems
    everything, _ = viewer.pack(problems, [], 1e9)
    size = sum(len(tile["packed"]) for own in everything.values() for tile in own["tiles"])
    images, left_out = viewer.pack(problems, ["s2"], 0.7 * size)
    assert left_out == 2
    assert [[t["solver"] for t in own["tiles"]] for own in images.values()] == [
        [None, "s2", "s0"]
    ] * 2
