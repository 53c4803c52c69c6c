"""What all figures share: their look, solvers' colours, and how they are saved."""

import colorsys
import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from msctbench.files.atomic import replacing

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
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "axes.formatter.use_mathtext": False,
}
# Okabe and Ito's colours, which stay apart for colour-blind readers, and then others far from them.
_COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000",
    "#7B2FBE", "#8C510A", "#8FB000", "#E0115F", "#808080", "#00C8B4", "#1B1B8F",
    "#7A0030", "#FF8A80", "#005A32", "#B39DFF", "#B8A06A", "#F032E6", "#33CC33", "#3F6470",
)  # fmt: skip
_GOLDEN_TURN = 0.382  # of the hue circle: however many colours follow, none repeats
_DASHES = ("-", "--", "-.", ":")
_EASILY_TOLD = 7  # solvers before colour alone stops being enough
Styles = Mapping[str, Mapping[str, Any]]


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Our settings over matplotlib's own. A user's matplotlibrc may ask for TeX, or crop pages."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def colours(solvers: Sequence[str]) -> dict[str, str]:
    """A different colour for each solver."""

    def colour(place: int) -> str:
        if place < len(_COLOURS):
            return _COLOURS[place]
        return to_hex(colorsys.hls_to_rgb(place * _GOLDEN_TURN % 1, 0.3 + 0.1 * (place % 4), 0.8))

    return {solver: colour(place) for place, solver in enumerate(dict.fromkeys(solvers))}


def line_styles(solvers: Sequence[str], highlight: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    """One look for each solver, the same in every figure of a report."""
    styles: dict[str, dict[str, Any]] = {}
    for place, (solver, colour) in enumerate(colours(solvers).items()):
        dashes = _DASHES[place // _EASILY_TOLD % len(_DASHES)]
        styles[solver] = {"color": colour, "linestyle": dashes}
        if solver in highlight:
            styles[solver] |= {"linestyle": "-", "linewidth": 3, "zorder": 3}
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
    """In a margin of that width."""
    handles = [Line2D([], [], **styles[solver]) for solver in solvers]
    texts = [shorten(solver, 36) for solver in solvers]
    corner = (1 - inches / figure.get_figwidth(), 0.5)
    figure.legend(handles, texts, loc="center left", bbox_to_anchor=corner, fontsize=8)


def shorten(text: str, most: int = 48) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def png_bytes(figure: Figure, dpi: int = 100) -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format="png", dpi=dpi, metadata={"Software": None})
    return out.getvalue()


def save(figure: Figure, stem: Path, formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in formats]
    for path in paths:
        with replacing(path) as partial:
            undated = {"CreationDate": None} if path.suffix == ".pdf" else {"Software": None}
            figure.savefig(partial, dpi=110, metadata=undated)
        figure.set_layout_engine("none")  # laying out takes as long as drawing, and once will do
    return paths
