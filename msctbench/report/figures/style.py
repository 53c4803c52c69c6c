"""What all figures share: their look, solvers' lines and names, and how they are saved."""

import contextlib
import io
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from msctbench.files.atomic import replacing
from msctbench.report.figures.colours import are_near
from msctbench.report.figures.colours import colours as colours

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "grid.color": "0.9",
    "image.interpolation": "nearest",
    "pdf.fonttype": 42,
    "svg.hashsalt": "msctbench",  # else each saving gives an SVG new ids
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "axes.formatter.use_mathtext": False,
}
_DASHES = ("-", "--", "-.", ":")
_UNDATED = {".pdf": {"CreationDate": None}, ".png": {"Software": None}, ".svg": {"Date": None}}
_LEGEND_LETTERS = 36  # of a line, at most
Styles = Mapping[str, Mapping[str, Any]]


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Our settings over matplotlib's own. A user's matplotlibrc may ask for TeX, or crop pages."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def line_styles(solvers: Iterable[str], highlight: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    """Each solver's colour, with dashes that tell it from earlier solvers of a like colour."""
    styles: dict[str, dict[str, Any]] = {}
    for solver, colour in colours(solvers).items():
        taken = [look["linestyle"] for look in styles.values() if are_near(look["color"], colour)]
        styles[solver] = {"color": colour, "linestyle": min(_DASHES, key=taken.count)}
        if solver in highlight:
            styles[solver] |= {"linewidth": 3, "zorder": 3}
        elif highlight:
            styles[solver] |= {"linewidth": 1, "alpha": 0.55}
    return styles


def log_scale(axis: Any) -> None:
    """With plain numbers at 1, 2 and 5 where there is room."""
    from matplotlib import ticker

    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = sorted(axis.get_view_interval())
    steps = (1, 1.5, 2, 3, 4, 5, 7) if high < 8 * low else (1, 2, 5) if high < 200 * low else (1,)
    narrow = high < 2.5 * low
    axis.set_major_locator(ticker.MaxNLocator(5) if narrow else ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def legend_at_right(figure: Figure, solvers: Sequence[str], styles: Styles, inches: float) -> None:
    """In a margin of that width. Names are wrapped to fit it, and the figure grows to hold them."""
    handles = [Line2D([], [], **styles[solver]) for solver in solvers]
    corner = (1 - inches / figure.get_figwidth(), 0.5)
    legend = figure.legend(handles, solvers, loc="center left", bbox_to_anchor=corner, fontsize=8)
    for letters in range(_LEGEND_LETTERS, 0, -4):
        for text, solver in zip(legend.get_texts(), solvers, strict=True):
            text.set_text(textwrap.fill(solver, letters))
        box = legend.get_window_extent()
        if box.x1 <= figure.bbox.x1:
            break
    figure.set_figheight(max(figure.get_figheight(), box.height / figure.dpi + 0.2))


def shorten(text: str, most: int = 48) -> str:
    """Without its middle: the names of a solver's variants differ at their ends."""
    return text if len(text) <= most else f"{text[: (most - 1) // 2]}…{text[-(most // 2) :]}"


def short_names(names: Iterable[str], most: int) -> list[str]:
    """`shorten` for each. Names that would then read the same are kept whole, and wrapped."""
    names = list(names)
    readings = Counter(shorten(name, most) for name in set(names))
    return [
        shorten(name, most) if readings[shorten(name, most)] == 1 else textwrap.fill(name, 2 * most)
        for name in names
    ]


def png_bytes(figure: Figure, dpi: int = 100) -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format="png", dpi=dpi, metadata={"Software": None})
    return out.getvalue()


def save(figure: Figure, stem: Path, formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in formats]
    for path in paths:
        with replacing(path) as partial:
            figure.savefig(partial, dpi=110, metadata=_UNDATED.get(path.suffix))
        figure.set_layout_engine("none")  # laying out takes as long as drawing, and once will do
    return paths
