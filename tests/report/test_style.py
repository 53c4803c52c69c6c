"""Solvers' colours and names in figures."""

import re
from types import SimpleNamespace

import pytest
from report.made_up import made, with_images

from msctbench.bench.run import reference
from msctbench.report.analysis import Analysis
from msctbench.report.figures import colours, curves, pareto, style
from msctbench.report.runs import from_records

TWINS = ["cp_fast with momentum and step 0.5", "cp_fast with momentum and step 0.9"]
WIDE = [f"{'W' * 60} {n} {'M' * 60}" for n in range(9)]


def test_a_solver_has_one_colour_whatever_its_rank_and_company():
    def colours_in(errors):
        analysis = Analysis(from_records([made(*entry) for entry in errors.items()]))
        return {solver: analysis.styles[solver]["color"] for solver in ("cp_tv", "mine")}

    first = colours_in({"cp_tv": 0.1, "mine": 0.2})
    assert first == colours_in({"other": 0.1, "mine": 0.2, "cp_net": 0.3, "cp_tv": 0.4})
    assert not colours.are_near(*first.values())
    best, other = colours.colours(["mine (step=1)", "mine (step=2)"]).values()
    assert best == first["mine"] != other


def test_solvers_of_like_colours_get_different_dashes():
    names = (f"solver {n}" for n in range(1, 1000))
    first = colours.colour_of("solver 0")
    like = next(name for name in names if colours.are_near(colours.colour_of(name), first))
    styles = style.line_styles(["solver 0", "cp_tv", like])
    assert [look["linestyle"] for look in styles.values()] == ["-", "-", "--"]


@pytest.mark.parametrize("names", [TWINS, WIDE])
def test_legends_and_labels_are_within_the_figure_and_tell_solvers_apart(names):
    analysis = Analysis(with_images([made(name, [0.9, 0.1]) for name in names]))
    with style.drawing():
        figures = [
            pareto.error_against_cost(analysis.tracks, analysis.styles),
            curves.convergence(analysis.runs, analysis.styles),
        ]
        for figure in figures:
            figure.draw_without_rendering()
            box = figure.legends[0].get_window_extent()
            assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1)
            texts = [text.get_text() for text in figure.legends[0].get_texts()]
            assert [re.sub(r"\s", "", text) for text in texts] == [
                name.replace(" ", "") for name in names
            ]
    assert len(set(style.short_names(names, 28))) == len(names)


def test_a_run_that_diverged_beyond_the_axes_has_a_cross_at_their_top():
    runs = from_records([made("good", [0.9, 0.1]), made("bad", [50, 900], status="diverged")])
    panel = curves.convergence(runs, style.line_styles(["good", "bad"])).axes[0]
    (cross,) = [line for line in panel.lines if line.get_marker() == "X"]
    assert cross.get_xydata().tolist() == [[2, panel.get_ylim()[1]]]


@pytest.mark.parametrize("thinned", [False, True])
def test_a_curve_that_hides_a_rise_of_the_error_is_labelled_oracle(thinned, tmp_path):
    records = [made("humped", [0.5, 4.0, 2.0, 0.3])]
    if thinned:
        study = SimpleNamespace(path=tmp_path / "study.yaml")
        records = reference.read_records(reference.write_reference(study, records))
    analysis = Analysis(from_records(records))
    passes = pareto.error_against_cost(analysis.tracks, analysis.styles).axes[1]
    assert max(passes.lines[0].get_ydata()) == pytest.approx(0.5 if thinned else 4)
    assert ("oracle" in passes.get_xlabel()) == thinned
    assert any("oracle" in caveat for caveat in analysis.caveats) == thinned
