"""Parallel and fan beams: a row of cells that turns about the centre of one slice."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.projection.geometry.base import MEAN_SQUARE_CHORD, Geometry
from msctbench.projection.geometry.poses import Poses, centred

MAX_RAYS = 2**31 - 1  # the projector numbers a slice's rays in int32


@dataclass(frozen=True, eq=False)
class Beam(Geometry):
    """A detector of evenly spaced cells, which points along (cos θ, sin θ) at view θ."""

    angles_deg: Array
    detectors: int
    detector_mm: float

    has_fbp = True
    # Views that are this far apart, or mirror each other within it, meet the grid in the same way.
    _PERIOD_DEG: ClassVar[float] = 180.0

    def __post_init__(self) -> None:
        super().__post_init__()
        angles = checks.finite_array("angles_deg", self.angles_deg, ("view",))
        self._set("angles_deg", checks.frozen(angles))
        self._set("detectors", checks.whole("detectors", self.detectors))
        self._set("detector_mm", checks.positive("detector_mm", self.detector_mm))
        if self.views * self.detectors > MAX_RAYS:
            raise InputError(f"A slice can have at most {MAX_RAYS:,} rays. Use fewer detectors.")

    @property
    def views(self) -> int:
        return len(self.angles_deg)

    @property
    def sinogram_shape(self) -> tuple[int, ...]:
        return self.views, self.detectors

    @property
    def pixel_weight_mm2(self) -> float:
        spacing_mm = np.abs(self.lines(0.5)[1] - self.lines(-0.5)[1]).max()
        return float(MEAN_SQUARE_CHORD * self.views * self.pixel_mm**3 / spacing_mm)

    def view_families(self) -> Array:
        half = self._PERIOD_DEG / 2
        folded = np.abs((self.angles_deg + half) % self._PERIOD_DEG - half)
        return np.unique(folded.round(7), return_inverse=True)[1]

    @property
    def poses(self) -> Poses:
        """Where source and detector are in each view. The one row is a pixel high."""
        raise NotImplementedError

    def select_views(self, views: Array) -> Self:
        return replace(self, angles_deg=self.angles_deg[views])

    def shifted(self, cells: float, rows: float = 0.0) -> Self:
        """With the detector moved by so many of its cells, and in a cone beam of its rows."""
        offset: dict[str, Any] = {
            "offset_mm": self.cell_positions_mm().mean() + cells * self.detector_mm
        }
        return replace(self, **offset)

    def cell_positions_mm(self) -> Array:
        """(detector,) positions of the cells' centres along the detector."""
        raise NotImplementedError

    def lines(self, shift_cells: float = 0.0) -> tuple[Array, Array]:
        """θ in degrees and t in mm of every ray; both broadcast to (view, detector).

        Rays end at the cells' centres, or `shift_cells` cell widths from there.
        """
        raise NotImplementedError

    def _centred_cells_mm(self) -> Array:
        return centred(self.detectors) * self.detector_mm

    def _vectors(self, sources: Array, centres: Array, across: Array) -> Array:
        up = np.broadcast_to([0, 0, self.pixel_mm], across.shape)
        return np.hstack([sources, centres, self.detector_mm * across, up])


@dataclass(frozen=True, eq=False)
class ParallelBeam(Beam):
    """Parallel rays. `offset_mm` moves the detector's centre along the detector."""

    offset_mm: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("offset_mm", checks.number("offset_mm", self.offset_mm))

    @property
    def poses(self) -> Poses:
        """As in ASTRA's `parallel3d_vec`, the rays' direction stands in place of the source."""
        across, ahead = _frame(self.angles_deg)
        return Poses(self._vectors(ahead, self.offset_mm * across, across))

    def cell_positions_mm(self) -> Array:
        return self._centred_cells_mm() + self.offset_mm

    def lines(self, shift_cells: float = 0.0) -> tuple[Array, Array]:
        t_mm = self.cell_positions_mm() + shift_cells * self.detector_mm
        return self.angles_deg[:, None], t_mm[None, :]


@dataclass(frozen=True, eq=False)
class DivergentBeam(Beam):
    """Rays from a source at `source_origin_mm` (sin θ, -cos θ): what fan and cone share.

    `detector_mm` and `offset_mm` are measured on the detector, not at the centre of rotation. The
    detector is flat, or `curved` into an arc about the source, along which they are then measured.
    """

    source_origin_mm: float
    source_detector_mm: float
    offset_mm: float = 0.0
    curved: bool = False

    _PERIOD_DEG = 90.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("source_origin_mm", "source_detector_mm"):
            self._set(name, checks.positive(name, getattr(self, name)))
        self._set("offset_mm", checks.number("offset_mm", self.offset_mm))
        self._set("curved", checks.flag("curved", self.curved))
        if self.source_origin_mm <= self.corner_mm:
            raise InputError(
                f"The source, at source_origin_mm={self.source_origin_mm:g}, passes through the "
                f"image, whose corners are {self.corner_mm:.4g} mm out. Reduce size or pixel_mm."
            )
        if self.source_detector_mm < self.source_origin_mm:
            raise InputError(
                f"source_detector_mm ({self.source_detector_mm:g}) is less than source_origin_mm "
                f"({self.source_origin_mm:g}). Measure both from the source."
            )
        widest_deg = np.degrees(np.abs([self.fan_angles(-0.5), self.fan_angles(0.5)]).max())
        if self.curved and widest_deg >= 90:
            raise InputError(
                f"The curved detector reaches {widest_deg:.4g}° from the central ray, which is "
                "beside or behind the source. Give detector_mm and offset_mm in mm along the arc."
            )

    @property
    def poses(self) -> Poses:
        across, ahead = _frame(self.angles_deg)
        sources = -self.source_origin_mm * ahead
        if not self.curved:
            centres = sources + self.source_detector_mm * ahead + self.offset_mm * across
            return Poses(self._vectors(sources, centres, across))
        turn_deg = math.degrees(self.offset_mm / self.source_detector_mm)
        across, ahead = _frame(self.angles_deg - turn_deg)
        centres = sources + self.source_detector_mm * ahead
        return Poses(self._vectors(sources, centres, across), self.source_detector_mm)

    def cell_positions_mm(self) -> Array:
        return self._centred_cells_mm() + self.offset_mm

    def fan_angles(self, shift_cells: float = 0.0) -> Array:
        """(detector,) angles in radians from the central ray, within the source's plane."""
        u_mm = self.cell_positions_mm() + shift_cells * self.detector_mm
        ratio = u_mm / self.source_detector_mm
        return ratio if self.curved else np.arctan(ratio)

    def lines(self, shift_cells: float = 0.0) -> tuple[Array, Array]:
        fan = self.fan_angles(shift_cells)[None, :]
        return self.angles_deg[:, None] - np.degrees(fan), self.source_origin_mm * np.sin(fan)


@dataclass(frozen=True, eq=False)
class FanBeam(DivergentBeam):
    """One slice, seen from a source at `source_origin_mm` (sin θ, -cos θ).

    `detector_mm` and `offset_mm` are measured on the detector, along its arc if it is `curved`.
    """


def _frame(angles_deg: Array) -> tuple[Array, Array]:
    """(view, 3) unit vectors: along the detector, and from the source towards it."""
    radians = np.radians(angles_deg)
    cos, sin, zero = np.cos(radians), np.sin(radians), np.zeros(len(radians))
    return np.stack([cos, sin, zero], axis=1), np.stack([-sin, cos, zero], axis=1)


def even_angles_deg(views: int, arc_deg: float = 180.0, start_deg: float = 0.0) -> Array:
    """`views` angles evenly over the arc, its end left out. A negative arc turns clockwise."""
    return start_deg + np.arange(views) * (arc_deg / views)


def paper_sampling(size: int) -> tuple[int, int]:
    """The paper's numbers of views and detectors for an image of this size."""
    return math.ceil(4 * size / math.sqrt(2)), max(2, round(math.sqrt(2) * size))


def paper_geometry(size: int = 256, field_mm: float = 256.0) -> ParallelBeam:
    """The paper's geometry: 180°, and a detector whose end cells see the image's corners."""
    views, detectors = paper_sampling(size)
    detector_mm = math.sqrt(2) * field_mm / (detectors - 1)
    return ParallelBeam(size, field_mm / size, even_angles_deg(views), detectors, detector_mm)
