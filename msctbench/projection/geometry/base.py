"""What every geometry has: a grid, the shape of its sinograms, a projector and perhaps an FBP."""

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError

# The projector computes addresses within a strip in float32.
MAX_SIZE = 12_000
# The integral of a unit square's squared chord across a beam, averaged over the beam's direction.
MEAN_SQUARE_CHORD = 0.95


class Tracer(Protocol):
    """A and Aᵀ on C-ordered float32 arrays with channels first, whose shapes have been checked."""

    def forward(self, images: Array) -> Array: ...

    def adjoint(self, sinograms: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Geometry:
    """Slices of square pixels of `pixel_mm`, and the rays that see them.

    `size` is the number of pixels a side, or the pair (rows, cols).
    """

    size: Any
    pixel_mm: float

    image_axes: ClassVar[tuple[str, ...]] = ("row", "col")
    sinogram_axes: ClassVar[tuple[str, ...]] = ("view", "detector")
    has_fbp: ClassVar[bool] = False

    def __post_init__(self) -> None:
        rows, cols = plane_shape(self.size)
        self._set("size", rows if rows == cols else (rows, cols))
        self._set("pixel_mm", checks.positive("pixel_mm", self.pixel_mm))
        if max(rows, cols) > MAX_SIZE:
            raise InputError(f"size must be at most {MAX_SIZE}, not {self.size}.")

    @property
    def image_shape(self) -> tuple[int, ...]:
        """The lengths of `image_axes`."""
        return plane_shape(self.size)

    @property
    def side(self) -> int:
        """The pixels along a slice's longer side, which is `size` on a square grid."""
        return max(plane_shape(self.size))

    @property
    def corner_mm(self) -> float:
        """The distance from a slice's centre to its corners."""
        return math.hypot(*self.image_shape[-2:]) * self.pixel_mm / 2

    @property
    def voxel_mm(self) -> tuple[float, ...]:
        """The spacing along each of `image_axes`."""
        return self.pixel_mm, self.pixel_mm

    @property
    def sinogram_shape(self) -> tuple[int, ...]:
        """The lengths of `sinogram_axes`."""
        raise NotImplementedError

    @property
    def pixel_weight_mm2(self) -> float:
        """A diagonal entry of AᵀA, for a pixel at the centre."""
        raise NotImplementedError

    @property
    def views_a_pixel(self) -> float:
        """How many views see a pixel at the centre: all, unless the scanner moves along z."""
        return self.sinogram_shape[0]

    def view_families(self) -> Array:
        """(view,) labels from 0. Views with one label are traced at once, so keep them together."""
        return np.arange(self.sinogram_shape[0])

    def tracer(self) -> Tracer:
        """What `Projector` runs. It adds the checks and counts the passes."""
        return tracer_of(self)

    def fbp(self, sinograms: Array, window: str = "ramp", cutoff: float = 1.0) -> Array:
        """The filtered back-projection of (channel, *`sinogram_shape`), if it `has_fbp`."""
        return fbp_of(self, sinograms, window, cutoff)

    def select_views(self, views: Array) -> Self:
        """The same scanner with only these views, in this order."""
        raise NotImplementedError

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


@functools.singledispatch
def tracer_of(geometry: Geometry) -> Tracer:
    """The back ends register here for the kinds of geometry that they trace."""
    raise NotImplementedError(f"No back end traces a {type(geometry).__name__}.")


@functools.singledispatch
def fbp_of(geometry: Geometry, sinograms: Array, window: str, cutoff: float) -> Array:
    """Filtered back-projection registers here for the kinds of geometry that it inverts."""
    raise InputError(
        "Filtered back-projection needs a ParallelBeam, FanBeam, ConeBeam or VectorBeam."
    )


def plane_shape(size: Any, name: str = "size", least: int = 1) -> tuple[int, int]:
    """(rows, cols), from one number or from two."""
    if not isinstance(size, list | tuple) and np.ndim(size) == 0:
        size = size, size
    if len(size) != 2:
        raise InputError(f"{name} must be one number, or the two [rows, cols], not {size!r}.")
    return checks.whole(name, size[0], least), checks.whole(name, size[1], least)
