"""A solver's colour, which depends on its name alone, and so is the same in every figure."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterable

from matplotlib.colors import to_rgb

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_BASIC = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# The solvers that most studies show get those. Each later colour is far from all before it.
_FIXED = {
    "cp_tv": "#0072B2",
    "cp_net": "#D55E00",
    "cp_fast": "#009E73",
    "cp_full": "#CC79A7",
    "mechlem2018": "#E69F00",
    "niu2014": "#56B4E9",
    "mechlem2018_tuned": "#000000",
    "cp_tissue": "#7B2FBE",
    "niu2014_tuned": "#8C510A",
    "cp_fast_tv": "#8FB000",
    "two_step_net": "#E0115F",
    "mechlem2018_nonneg": "#808080",
    "cp_fast_tuned": "#00C8B4",
    "cp_full_tv": "#1B1B8F",
    "gauss_newton_tuned": "#7A0030",
    "cp_full_tuned": "#FF8A80",
    "long2014_tuned": "#005A32",
    "projection_domain_tuned": "#B39DFF",
    "weidinger2016_tuned": "#B8A06A",
    "non_local": "#F032E6",
    "tnv": "#33CC33",
    "cai2013_tuned": "#3F6470",
    "barber2016_tuned": "#696900",
    "nonconvex_admm_tuned": "#5A4B5A",
    "fbp_iteration_tuned": "#B40F0F",
    "landweber_tuned": "#4B4B3C",
    "linearized_tuned": "#A5B4A5",
    "landweber": "#6969FF",
    "linearized": "#966969",
    "long2014": "#2D8700",
    "weidinger2016": "#B4A5B4",
    "cai2013": "#0096A5",
    "barber2016": "#8778A5",
    "gauss_newton": "#963C78",
    "nonconvex_admm": "#5A2D1E",
    "projection_domain": "#FF1E2D",
    "fbp_iteration": "#003C3C",
    "cp_tv_tuned": "#A57800",
    "cp_tv_exact": "#2D4B78",
}
_NEAR = 0.25  # in the unit cube of RGB: thin lines any closer than this are mistaken for each other
_LUMA = (0.25, 0.65)  # darker colours all look black, and lighter ones fade on white
# What a report appends to a name to tell variants apart, as in `cp_fast (step=1)`.
_DETAIL = re.compile(r" \([\w.]+=.*| \[older .*")


def colours(labels: Iterable[str]) -> dict[str, str]:
    """Of a solver's variants, the first gets the solver's colour, and the others their own."""
    found = {label: colour_of(label) for label in labels}
    taken = set(found)
    for label in found:
        if (name := _DETAIL.sub("", label)) not in taken:
            taken.add(name)
            found[label] = colour_of(name)
    return found


def colour_of(solver: str) -> str:
    """As #RRGGBB. A name that is not listed is hashed to a colour unlike the basic ones."""
    if solver in _FIXED:
        return _FIXED[solver]
    keys = (f"{attempt} {solver}".encode(errors="replace") for attempt in itertools.count())
    candidates = (f"#{hashlib.sha256(key).hexdigest()[:6].upper()}" for key in keys)
    return next(filter(_stands_out, candidates))


def are_near(first: str, second: str) -> bool:
    return math.dist(to_rgb(first), to_rgb(second)) < _NEAR


def _stands_out(colour: str) -> bool:
    red, green, blue = to_rgb(colour)
    luma = 0.299 * red + 0.587 * green + 0.114 * blue  # ITU-R BT.601
    return _LUMA[0] < luma < _LUMA[1] and not any(are_near(colour, basic) for basic in _BASIC)
