"""Signs that maps of the right shape follow another convention. They are never corrected."""

import itertools
from collections.abc import Iterator

import numpy as np

from msctbench.bench.scoring.metrics import ranked_error
from msctbench.checks import Array
from msctbench.projection.projector import inner
from msctbench.simulation.case import Case

# Rearranging sound maps never takes this share off their error.
_CLEAR_GAIN = 0.25
# A map this well correlated with the truth, and this many times too large or small, has another
# unit. Iodine as a volume fraction is 4.9 times too small.
_ALIKE = 0.7
_WRONG_SCALE = 4.0
_TURNS = {
    (True, False, False): "with rows and columns swapped",
    (False, True, False): "upside down",
    (False, False, True): "mirrored left to right",
    (False, True, True): "turned by 180°",
    (True, True, False): "turned by 90° counterclockwise",
    (True, False, True): "turned by 90° clockwise",
    (True, True, True): "with rows and columns swapped and turned by 180°",
}


def convention_warnings(images: Array, case: Case) -> list[str]:
    """A sentence for each sign that the maps follow another convention than ours."""
    if not np.isfinite(images).all():
        return []
    found = list(_units(images, case))
    error = ranked_error(images, case)
    others = {
        how: ranked_error(np.ascontiguousarray(x), case) for how, x in _variants(images, case)
    }
    how = min(others, key=lambda name: others[name])
    if others[how] < (1 - _CLEAR_GAIN) * error:
        found.append(
            f"The maps fit better {how}: the error would be {others[how]:.3g}, not {error:.3g}. "
            "Row 1 is the top (+y), column 1 the left (-x), and the materials are in the "
            "problem's order."
        )
    return found


def _variants(images: Array, case: Case) -> Iterator[tuple[str, Array]]:
    for (swap, flip_rows, flip_cols), how in _TURNS.items():
        turned = images.swapaxes(-1, -2) if swap else images
        if turned.shape == images.shape:
            yield how, turned[..., :: -1 if flip_rows else 1, :: -1 if flip_cols else 1]
    if images.ndim == 4:
        yield "with the slices in reverse", images[:, ::-1]
    names = case.scan.materials
    # Beyond a few materials there are too many orders to try.
    for order in itertools.islice(itertools.permutations(range(len(names))), 1, 24):
        held = ", ".join(names[place] for place in np.argsort(order))
        yield f"if read as {held}", images[list(order)]


def _units(images: Array, case: Case) -> Iterator[str]:
    if case.truth is None:
        return
    for name, image, true in zip(case.scan.materials, images, case.truth, strict=True):
        image = image.astype(np.float64)
        overlap = inner(image, true)
        if overlap > _ALIKE * np.sqrt(inner(image, image) * inner(true, true)):
            scale = overlap / inner(true, true)
            if not 1 / _WRONG_SCALE < scale < _WRONG_SCALE:
                about = np.format_float_positional(scale, 1, fractional=False, trim="-")
                yield f"The {name} map is about {about} times the truth. Maps are in g/ml."
