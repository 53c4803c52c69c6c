"""What all figures share: their look, solvers' colours, and how they are saved."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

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
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def line_styles(solvers: Sequence[str]) -> dict[str, dict[str, Any]]:
    """One look for each solver, the same in every figure of a report."""
    return {
        solver: {
            "color": _COLOURS[n % len(_COLOURS)],
            "linestyle": _DASHES[n // len(_COLOURS) % len(_DASHES)],
        }
        for n, solver in enumerate(dict.fromkeys(solvers))
    }


def log_scale(axis: Any) -> None:
    """With plain numbers at 1, 2 and 5 where there is room."""
    from matplotlib import ticker

    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = axis.get_view_interval()
    steps = (1, 1.5, 2, 3, 4, 5, 7) if high < 8 * low else (1, 2, 5) if high < 200 * low else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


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
