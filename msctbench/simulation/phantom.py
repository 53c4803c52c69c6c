"""What a phantom is, and phantoms made of shapes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any, Protocol

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError, unknown
from msctbench.physics.materials import Material, material
from msctbench.projection.geometry import Beam, Geometry, VolumeBeam
from msctbench.simulation.case import KINDS, Mark
from msctbench.simulation.pixels import PixelPhantom as PixelPhantom
from msctbench.simulation.shapes import KINDS as FLAT_KINDS
from msctbench.simulation.shapes import Shape
from msctbench.simulation.solids import KINDS as SOLID_KINDS
from msctbench.simulation.solids import Rays, Solid, voxel_centres_mm

_SHAPE_KEYS = (
    "name",
    "shape",
    "centre_mm",
    "size_mm",
    "angle_deg",
    "g_ml",
    "replaces",
    "roi",
    "kind",
    "repeat",
)
# Regions keep this far from their outline, but never give up more than half of their width.
_BORDER_PIXELS = 2
_RAYS_AT_ONCE = 2**15  # of a cone, so that the work stays in the cache
# A shape that does not state its kind has that of the first of these materials that it holds.
_KIND_OF = {
    "iodine": "lesion",
    "gadolinium": "lesion",
    "titanium": "metal",
    "bone": "bone",
    "hydroxyapatite": "bone",
}


class Phantom(Protocol):
    @property
    def materials(self) -> Sequence[Material]:
        """What the phantom is made of, which need not be the solver's basis."""

    @property
    def marks(self) -> Mapping[str, Mark]:
        """What each region of interest is, by its name."""

    @property
    def field_mm(self) -> float | None:
        """The width of the field of view that it needs, if it has a say."""

    @property
    def height_mm(self) -> float | None:
        """The same along z."""

    def images(self, geometry: Geometry) -> Array:
        """(material, *image_shape): the mean density of each pixel, in g/ml."""

    def line_integrals(
        self, geometry: Beam, shift_cells: float = 0.0, shift_rows: float = 0.0
    ) -> Array:
        """(material, *sinogram_shape), in mm g/ml; see `VolumeBeam.rays_mm` for the shifts."""

    def regions(self, geometry: Geometry) -> dict[str, Array]:
        """Masks of the named regions of interest, of the images' shape."""


@dataclass(frozen=True)
class Part:
    """A shape that adds `g_ml` of each material to whatever else is there."""

    shape: Shape | Solid
    g_ml: Mapping[str, float]
    region: str | None = None
    kind: str = Mark.kind


@dataclass(frozen=True)
class ShapePhantom:
    """A sum of shapes. Its line integrals are exact, and owe nothing to a pixel grid."""

    parts: Sequence[Part]
    materials: Sequence[Material]
    field_mm: float | None = None
    height_mm: float | None = None

    @property
    def marks(self) -> dict[str, Mark]:
        return {
            part.region: Mark(part.kind, float(np.sqrt(np.prod(part.shape.size_mm[:2]))))
            for part in self.parts
            if part.region
        }

    def images(self, geometry: Geometry) -> Array:
        parts = self._parts_in(geometry)
        images = self._sum(parts, geometry.image_shape, lambda shape: shape.coverage(geometry))
        least = images.reshape(len(images), -1).min(axis=1)
        if least.min() < -1e-6:
            raise InputError(
                f"The phantom has a negative density of {self.materials[least.argmin()].name}. A "
                "shape must lie wholly inside the one it replaces, and must not overlap another "
                "that replaces the same."
            )
        return np.where(images > 1e-9, images, 0.0)

    def line_integrals(
        self, geometry: Beam, shift_cells: float = 0.0, shift_rows: float = 0.0
    ) -> Array:
        parts = self._parts_in(geometry)
        if not isinstance(geometry, VolumeBeam):
            lines = geometry.lines(shift_cells)
            return self._sum(parts, geometry.sinogram_shape, methodcaller("chords_mm", *lines))
        integrals = np.empty((len(self.materials), *geometry.sinogram_shape), np.float32)
        count = max(1, _RAYS_AT_ONCE // (geometry.rows * geometry.detectors))
        for views in np.split(np.arange(geometry.views), range(count, geometry.views, count)):
            cone = geometry.select_views(views)
            chords = methodcaller("chords_mm", Rays.of(cone, shift_cells, shift_rows))
            integrals[:, views] = self._sum(parts, cone.sinogram_shape, chords)
        return integrals

    def regions(self, geometry: Geometry) -> dict[str, Array]:
        parts = self._parts_in(geometry)
        centres = voxel_centres_mm(geometry)
        border = _BORDER_PIXELS * geometry.pixel_mm

        def holds(shape: Any, grown_mm: float) -> Array:
            return shape.contains(*centres, grown_mm)

        grown = [holds(part.shape, border) for part in parts]
        regions = {}
        for place, part in enumerate(parts):
            if not part.region:
                continue
            margin = min(border, min(part.shape.size_mm) / 4)
            inside = holds(part.shape, -margin)
            # Cut out the later shapes, and the earlier ones that do not hold all of this one.
            cuts = [g for n, g in enumerate(grown) if n > place or not g[inside].all()]
            if (mask := inside & ~np.any(cuts, axis=0)).any():
                regions[part.region] = mask
        return regions

    def _parts_in(self, geometry: Geometry) -> list[Part]:
        """In a volume, flat shapes run through all slices. In a slice, solids are cut at z = 0."""
        parts = []
        for part in self.parts:
            shape: Shape | Solid | None = part.shape
            if isinstance(geometry, VolumeBeam) and isinstance(shape, Shape):
                shape = Solid.extruded(shape, geometry.slices * geometry.slice_mm)
            elif not isinstance(geometry, VolumeBeam) and isinstance(shape, Solid):
                shape = shape.section()
            if shape is not None:
                parts.append(replace(part, shape=shape))
        return parts

    def _sum(self, parts: Sequence[Part], shape: tuple[int, ...], measure: Any) -> Array:
        names = [entry.name for entry in self.materials]
        total = np.zeros((len(names), *shape))
        for part in parts:
            amount = measure(part.shape)
            for name, density in part.g_ml.items():
                total[names.index(name)] += density * amount
        return total


def phantom_from_shapes(shapes: Sequence[Any], materials: Sequence[Any] = ()) -> ShapePhantom:
    """From plain data, as in `conf/phantom`. `materials` defines any mixtures that shapes name."""
    if isinstance(shapes, str | Mapping) or not shapes:
        raise InputError("A phantom needs a list of shapes, with at least one.")
    parts: list[Part] = []
    contents: dict[str, dict[str, float]] = {}
    for number, entry in enumerate(shapes, 1):
        try:
            parts += _parts(entry, contents)
        except InputError as error:
            raise InputError(f"Shape {number} of the phantom: {error}") from None
    defined = {entry.name: entry for entry in map(material, materials)}
    names = dict.fromkeys(name for part in parts for name in part.g_ml)
    if not names:
        raise InputError("The phantom is empty. Give a shape some g_ml, such as {water: 1}.")
    return ShapePhantom(parts, [defined.get(name) or material(name) for name in names])


def _parts(entry: Any, contents: dict[str, dict[str, float]]) -> list[Part]:
    if not isinstance(entry, Mapping) or not isinstance(entry.get("g_ml"), Mapping):
        raise InputError("it needs shape, size_mm and g_ml, as in g_ml: {water: 1}.")
    for key in entry:
        checks.choice("key", key, _SHAPE_KEYS)
    own = {str(k): checks.number(f"g_ml of {k}", v, 0, 25) for k, v in entry["g_ml"].items()}
    added = dict(own)
    if "replaces" in entry:
        if str(entry["replaces"]) not in contents:
            raise unknown("earlier shape", entry["replaces"], contents)
        for matter, density in contents[str(entry["replaces"])].items():
            added[matter] = added.get(matter, 0.0) - density
    name = str(entry["name"]) if "name" in entry else None
    is_region = checks.flag("roi", entry.get("roi", False))
    if name in contents or (is_region and name is None):
        raise InputError("give it a name that no other shape has.")
    if name is not None:
        contents[name] = own
    implied = next((kind for matter, kind in _KIND_OF.items() if own.get(matter)), Mark.kind)
    kind = checks.choice("kind", entry.get("kind", implied), KINDS)
    first, *copies = _shapes(entry)
    return [
        Part(first, added, name if is_region else None, kind),
        *(Part(shape, added) for shape in copies),
    ]


def _shapes(entry: Mapping[str, Any]) -> list[Shape | Solid]:
    """The entry's shape, and its repeats."""
    kind = checks.choice("shape", entry.get("shape", ""), (*FLAT_KINDS, *SOLID_KINDS))
    origin: Any = (0, 0) if kind in FLAT_KINDS else (0, 0, 0)
    make: Any = Shape if kind in FLAT_KINDS else Solid
    size = entry.get("size_mm", ())
    first = make(kind, entry.get("centre_mm", origin), size, entry.get("angle_deg", 0))
    repeat = entry.get("repeat", {"count": 1, "step_mm": origin})
    if not isinstance(repeat, Mapping) or set(repeat) != {"count", "step_mm"}:
        raise InputError("repeat needs count and step_mm, as in {count: 4, step_mm: [8, 0]}.")
    step = np.array(make(kind, repeat["step_mm"], size).centre_mm)
    count = checks.whole("count", repeat["count"])
    return [replace(first, centre_mm=tuple(first.centre_mm + n * step)) for n in range(count)]
