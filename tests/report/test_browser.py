"""The report and the MLflow dashboard in headless Chromium: `make test-browser`."""

import itertools
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, kill_family, start
from report.made_up import made

from msctbench.report import summary
from msctbench.report.figures.colours import colour_of
from msctbench.report.runs import from_records

pytestmark = pytest.mark.browser
PATIENCE_MS = 300_000  # MLflow's UI is slow to load on a busy machine
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# The headless shell does the same in half the time.
PROGRAMS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
MARKED = "<script>alert(1)</script><b>x</b>"
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 400, "height": 800}, "has_touch": True, "is_mobile": True}
SLICE = (4, 6)
VOLUME = (12, 14, 16)
BOXES = "nodes => nodes.map(node => node.getBoundingClientRect().toJSON())"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, PROGRAMS)), None)
    assert program, "these tests need Chromium on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="module")
def tabs(browser):
    """A tab for each kind of screen, shared by the tests, since a new one takes a second."""
    opened = {}

    def tab(screen):
        if (key := repr(screen)) not in opened:
            opened[key] = page = browser.new_page(**screen, reduced_motion="reduce")
            page.set_default_timeout(PATIENCE_MS)
        return opened[key]

    return tab


@pytest.fixture
def visit(tabs):
    """Opens an address. The test fails if a script does, if a user's text runs as one, or if a
    page in a file fetches anything."""
    alarms = []
    listening = []

    def alarm(event):
        alarms.append(event)

    def fetched(request):
        if not request.is_navigation_request() and not request.url.startswith(("data:", "blob:")):
            alarms.append(request.url)

    def go(address, screen=DESKTOP):
        page = tabs(screen)
        listeners = {"dialog": alarm, "pageerror": alarm}
        if address.startswith("file:"):
            listeners["request"] = fetched
        for kind, listener in listeners.items():
            page.on(kind, listener)
            listening.append((page, kind, listener))
        if page.url.startswith("file:"):  # a reload need not compile Plotly again
            page.evaluate("to => { history.replaceState(null, '', to); scrollTo(0, 0); }", address)
            page.reload()
        else:
            page.goto(address)
        return page

    yield go
    for page, kind, listener in set(listening):
        page.remove_listener(kind, listener)
    assert not alarms


def numbered_volume():
    """No two voxels hold the same value."""
    z, y, x = np.indices(VOLUME)
    water = 1 + 0.001 * ((z * VOLUME[1] + y) * VOLUME[2] + x)
    return np.stack([0.01 * water, water])


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Two tracks. Two solvers ran only cases of their own, and diverged on those."""
    stops = {"first": (0.1, 9), "second": (0.102, 8), "third": (0.104, 7), MARKED: (0.3, 0.004)}
    records = [
        made(solver, [0.9, error * dose], problem, step=step, track=track, dose=dose)
        for solver, (error, step) in stops.items()
        for problem, track, dose in (("a", None, 1), ("a", None, 2.5), ("b", "anatomy", 1))
    ]
    records += [
        made(solver, errors, seed=seed, status="diverged", reason="grew without bound")
        for solver, errors in (("wild", [40, 9e3]), ("wilder", [7e5]))
        for seed in (5, 6)
    ]
    truth = np.zeros((2, *SLICE))
    truth[:, 1:3] = np.array([0.01, 1])[:, None, None]
    found = truth.copy()
    found[1, 1, :2] = 41.7, 0.75
    volume = numbered_volume()
    arrays = {
        "a": {"truth": truth, "stopped": found},
        "b": {"truth": volume, "stopped": volume, "voxel_mm": np.array([2.0, 1, 1])},
    }
    runs = from_records(records, [arrays[own.problem["phantom"]["name"]] for own in records])
    return summary.write_html(runs, tmp_path_factory.mktemp("page") / "report.html").as_uri()


def css_colour(solver):
    return f"rgb{tuple(bytes.fromhex(colour_of(solver)[1:]))}"


def overlapping(boxes):
    return [
        (a, b)
        for a, b in itertools.combinations(boxes, 2)
        if min(a["right"], b["right"]) > max(a["left"], b["left"])
        and min(a["bottom"], b["bottom"]) > max(a["top"], b["top"])
    ]


def is_in_view(locator):
    """Whether it is wholly on the screen, with nothing over it."""
    return locator.evaluate(
        """node => {
            const { left, right, top, bottom } = node.getBoundingClientRect();
            const met = document.elementFromPoint((left + right) / 2, (top + bottom) / 2);
            return node.contains(met) && top >= 0 && bottom <= innerHeight && right <= innerWidth;
        }"""
    )


def point_at(page, tile, row, column, plane=0):
    """Moves the mouse to a pixel of an unzoomed image, and gives each tile's readout."""
    canvas = page.locator("#tiles figure").nth(tile).locator("canvas").nth(plane)
    rows, columns = canvas.evaluate("canvas => [canvas.height, canvas.width]")
    box = canvas.bounding_box()
    x = (column + 0.5) / columns * box["width"]
    canvas.hover(position={"x": x, "y": (row + 0.5) / rows * box["height"]})
    return page.locator("#tiles output").all_inner_texts()


def greys(page):
    return page.evaluate(
        """() => {
            const canvas = document.querySelectorAll("#tiles canvas")[1];
            const { data } = canvas.getContext("2d").getImageData(1, 1, 2, 1);
            return [data[0], data[4]];
        }"""
    )


@pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_first_screen_names_failures_and_no_labels_overlap(visit, report, screen):
    page = visit(report, screen)
    assert page.evaluate("document.documentElement.scrollWidth") <= screen["viewport"]["width"]
    assert "4 diverged: wild, wilder." in page.inner_text("#failed")
    assert is_in_view(page.locator("#failed"))
    assert "2 diverged on other cases" in page.inner_text("#track-0-table")

    front = page.locator(".front").first
    assert MARKED in front.text_content()
    ticks = front.locator(".xtick text").evaluate_all(BOXES)
    assert len(ticks) > 2 and not overlapping(ticks)
    labels = front.locator(".annotation-text").evaluate_all(BOXES)
    assert len(labels) == 4 and not overlapping(labels)
    steps = front.locator(".js-line[style*='rgb(86, 97, 112)']").evaluate(
        """line => Array.from({ length: line.getTotalLength() }, (_, along) =>
            line.getPointAtLength(along).matrixTransform(line.getScreenCTM())
        ).map(({ x, y }) => ({ x, y }))"""
    )
    assert len(steps) > 100
    for box in labels:
        assert not any(
            box["left"] < at["x"] < box["right"] and box["top"] < at["y"] < box["bottom"]
            for at in steps
        )

    page.select_option("#problem", index=2)
    page.click("#failed a")
    table = page.locator("#failures-table")
    assert is_in_view(table.locator("tbody td").first)
    column = table.locator("th").all_inner_texts().index("seed") + 1
    assert table.locator(f"td:nth-child({column}):visible").all_inner_texts() == ["5", "6"] * 2


def test_choices_survive_back_reload_and_a_shared_link(visit, report):
    def seen(page):
        page.locator("#tiles figcaption").first.wait_for()
        return page.evaluate(
            """() => ({
                boxes: ["shown-problem", "cost", "material", "window"].map(id => byId(id).value),
                axis: byId("by-cost").querySelector(".xtitle").textContent,
                lines: byId("by-cost").data.map(trace => [trace.name, trace.line.width, trace.y]),
                tiles: byId("tiles").innerText,
            })"""
        )

    page = visit(report)
    usual = seen(page)
    page.select_option("#shown-problem", index=1)
    page.select_option("#cost", "passes")
    page.select_option("#material", "water")
    page.check("#difference")
    page.fill("#window", "0.25")
    page.click("#picker summary")
    page.get_by_role("checkbox", name="second").uncheck()
    page.get_by_role("button", name="Highlight first").click()
    chosen = seen(page)
    assert chosen["axis"] == "projector passes" and ["first", 4, [0.9, 0.25]] in chosen["lines"]
    assert "second" not in str(chosen) and "second" in str(usual)
    link = page.url
    page.goto("about:blank")
    page.go_back()
    assert seen(page) == chosen
    page.reload()
    assert seen(page) == chosen
    assert seen(visit(link, PHONE)) == chosen
    assert seen(visit(f"{report}?problem=gone&cost=<b>&window=-1&zoom=1e99&level=")) == usual


def test_plots_show_crosses_and_are_saved_with_titles_under_their_own_names(visit, report):
    page = visit(report)
    for plot in ("#by-iteration", "#by-cost"):
        area = page.locator(f"{plot} .nsewdrag").bounding_box()
        for solver in ("wild", "wilder"):
            points = page.locator(f"{plot} .point[style*='{css_colour(solver)}']")
            crosses = points.evaluate_all(BOXES)
            assert len(crosses) == 2
            for cross in crosses:
                assert area["y"] < cross["top"] < cross["bottom"] < area["y"] + area["height"]
                assert area["x"] < cross["left"] < cross["right"] < area["x"] + area["width"]

    def saved(plot, kind):
        with page.expect_download() as download:
            page.locator(f"{plot} ~ .save").first.get_by_role("button", name=kind).click()
        return download.value.suggested_filename, Path(download.value.path()).read_bytes()

    name, svg = saved("#by-cost", "SVG")
    assert name.startswith("convergence_seconds_") and name.endswith(".svg")
    assert b"Error against solver seconds: " in svg and b">wilder<" in svg and b"<script" not in svg
    name, png = saved(".front", "PNG")
    assert name == "front_seconds_shapes.png" and struct.unpack(">I", png[16:20])[0] >= 2000


def test_the_readout_gives_the_values_and_an_empty_box_changes_nothing(visit, report):
    page = visit(f"{report}?material=water&solvers=first")
    assert point_at(page, 1, 1, 0) == ["1 g/ml", "41.7 g/ml"]
    assert point_at(page, 1, 0, 0) == ["0 g/ml", "0 g/ml"]
    page.fill("#level", "0.6")
    page.fill("#window", "1")
    assert greys(page) == pytest.approx([0.65 * 255, 0.9 * 255], abs=1)
    for box, text in (("#window", ""), ("#window", "0"), ("#level", "")):
        page.fill(box, text)
        assert greys(page) == pytest.approx([0.65 * 255, 0.9 * 255], abs=1)
    page.check("#difference")
    page.get_by_text("first minus the truth").wait_for()
    assert point_at(page, 1, 1, 0) == ["1 g/ml", "+40.7 g/ml"]
    assert point_at(page, 1, 1, 1) == ["1 g/ml", "-0.25 g/ml"]

    table = page.locator("#leaderboard-table")
    for descending in (False, True):
        table.get_by_role("button", name="last error").click()
        column = table.locator("th").all_inner_texts().index("last error") + 1
        texts = table.locator(f"td:nth-child({column})").all_inner_texts()
        values = [float(text) for text in texts if text]
        assert len(values) == 12 and values == sorted(values, reverse=descending)
    page.select_option("#problem", index=2)
    assert table.locator("tbody tr:visible").count() == 4


def test_a_volume_has_named_planes_slices_and_zoom(visit, report):
    water = numbered_volume()[1]
    page = visit(f"{report}?material=water")
    page.select_option("#shown-problem", index=2)
    for name, place in (("axial", 2), ("coronal", 11), ("sagittal", 5)):
        page.fill(f"#{name}-slider", str(place))
    last = page.locator("#tiles figure").last
    last.get_by_text("sagittal 6/16").wait_for()
    labels = ["axial 3/12", "coronal 12/14", "sagittal 6/16"]
    assert last.locator(".plane-name").all_inner_texts() == labels
    # z points up, so row 1 of a side view is slice 10.
    for plane, voxel in enumerate([(2, 1, 3), (10, 11, 3), (10, 3, 5)]):
        assert point_at(page, 4, 1, 3, plane)[-1] == f"{water[voxel]:g} g/ml"
        assert is_in_view(last.locator("figcaption"))

    point_at(page, 4, 9, 4)
    page.mouse.down()
    page.mouse.up()
    page.fill("#zoom", "2")
    frame = last.locator(".frame").first
    assert frame.locator("canvas").bounding_box()["width"] == pytest.approx(
        4 * frame.bounding_box()["width"], abs=1
    )
    frame.hover()
    assert last.locator("output").inner_text() == f"{water[2, 9, 4]:g} g/ml"


def test_a_swipe_over_a_plot_scrolls_the_page(visit, report):
    page = visit(report, PHONE)
    area = page.locator("#by-iteration .nsewdrag")
    area.evaluate("node => node.scrollIntoView({ block: 'center' })")
    box = area.bounding_box()
    before = page.evaluate("scrollY")
    touch = page.context.new_cdp_session(page)
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] - 10
    for kind, moved in (("Start", 0), ("Move", 40), ("Move", 100), ("Move", 160)):
        point = {"x": x, "y": y - moved}
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": [point]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.wait_for_function(f"scrollY > {before + 80}", timeout=10_000)


def test_dashboard_shows_each_solver_in_its_colour_with_its_result_or_its_failure(cli, tabs):
    small = [*SMALL, "workers=0", "solver.nonnegative=false"]
    steps = ",".join(f"1.{n:02}" for n in range(11))
    cli("run", "-m", f"solver.step={steps}", *small)
    cli("run", "solver.step=1.00", "force=true", *small)
    cli("run", "solver.step=1e9", *small)
    server = start("ui")
    try:
        page = tabs({"viewport": {"width": 1700, "height": 1000}})
        link = next(line for line in server.stdout if "viewStateShareKey" in line).split()[-1]
        page.goto(link)
        lines = "[...document.querySelector('.js-plotly-plot')?.querySelectorAll('.js-line') ?? []]"
        page.wait_for_function(f"{lines}.length >= 11", polling=200)
        colours = set(page.evaluate(f"{lines}.map(line => line.style.stroke)"))
        assert len(colours) == 11  # MLflow draws each run's line twice
        assert css_colour("cp_fast") in colours
        assert "12 matching runs" in page.locator("body").inner_text()
        # Three materials lie side by side, and a result has the truth below it.
        for title, rows in (("Results, each above", 2), ("Images by iteration", 1)):
            page.get_by_text(title).first.evaluate("title => title.scrollIntoView()")
            fits = f"Math.round(3 * i.naturalHeight / i.naturalWidth) == {rows}"
            shown = f"[...document.images].filter(i => {fits}).length"
            page.wait_for_function(f"{shown} >= 2", polling=200)
        page.get_by_text("cp_fast on paper").first.click()
        page.get_by_text("the images grew without bound").first.wait_for()
        page.get_by_text("Failed", exact=True).wait_for()
        page.close()
    finally:
        kill_family(server)
