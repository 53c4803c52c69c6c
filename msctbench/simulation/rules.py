"""The rules that turn a CT image into matter, by name."""

from collections.abc import Callable
from dataclasses import dataclass

from msctbench.simulation.anatomy import decompose
from msctbench.simulation.pixels import PixelPhantom
from msctbench.simulation.schneider import schneider, schneider_graded


@dataclass(frozen=True)
class Rule:
    """`build` takes an `Anatomy` and a seed, and then a `Recipe` if the rule `has_recipe`."""

    build: Callable[..., PixelPhantom]
    truth: str  # the one that it is ranked under
    needs_plain: bool = False  # it would take the image's own contrast agent for mineral
    held_out: bool = False  # of all tuning and training
    has_recipe: bool = False


RULES = {
    "enhancement": Rule(decompose, "enhancement", has_recipe=True),
    "territories": Rule(decompose, "enhancement", has_recipe=True, held_out=True),
    "schneider": Rule(schneider, "schneider", needs_plain=True),
    "schneider_graded": Rule(schneider_graded, "schneider", needs_plain=True, held_out=True),
}
