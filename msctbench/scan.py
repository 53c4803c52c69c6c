"""What a solver is given: measured data, and the scanner that measured them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.finding import Finding
from msctbench.memory import memory_limit
from msctbench.physics.models.equivalent import equivalent_counts
from msctbench.physics.models.forward import ForwardModel
from msctbench.physics.models.spectral import SpectralModel, check_separable, material_names
from msctbench.physics.models.stage import Stage
from msctbench.projection.geometry import Geometry

_FEW_AIR_COUNTS = 20  # with more, a count of zero is no chance


@dataclass(frozen=True, eq=False)
class Scan:
    """Spectral CT data of one slice, or of a volume.

    `counts` is (bin, view, detector), or in a cone beam (bin, view, row, detector). The optional
    arrays have the same axes, with length 1 where they are constant.
    `air` holds counts without an object, which then replace the totals of the model's spectra.
    `mask` is true where a count was measured: false for dead detectors, and for the other
    voltage's bin under kV switching. Counts under a false mask may be anything, even NaN.
    `electronic_noise` is the standard deviation of additive noise in counts, one or one a bin.
    Negative counts need it.
    `stages` are what lies between the primary beam and the counts, such as scatter and pile-up,
    in the order in which they act. `air` is then the primary beam's, before any of them.
    `findings` are the flaws that `mb.refine` has found in it.
    """

    counts: Array
    geometry: Geometry
    model: SpectralModel
    air: Array | None = None
    mask: Array | None = None
    electronic_noise: float | Array = 0.0
    stages: Sequence[Stage] = ()
    findings: Sequence[Finding] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.geometry, Geometry) or not isinstance(self.model, SpectralModel):
            raise InputError(
                "Scan needs geometry=ParallelBeam(...) or the like, and a SpectralModel."
            )
        shape = (self.model.bins, *self.geometry.sinogram_shape)
        slices = math.prod(self.geometry.image_shape[:-2])
        check_memory(
            self.geometry.side, math.prod(shape[1:]), shape[0], len(self.materials), slices
        )
        if np.shape(self.counts) != shape:
            raise InputError(
                f"counts must have shape {shape} ({', '.join(self._axes)}) for this model and "
                f"geometry, not {np.shape(self.counts)}."
            )
        varies_by = self.model.varies_by
        if varies_by and varies_by not in self._axes:
            raise InputError(f"The spectra vary by {varies_by}, which this geometry does not have.")
        if varies_by and len(self.model.spectra) != shape[self._axes.index(varies_by)]:
            raise InputError(
                f"The model has spectra for {len(self.model.spectra)} {self.model.varies_by}s, "
                f"which does not fit counts of shape {shape}."
            )
        if self.mask is not None:
            self._check_broadcasts("mask", self.mask)
            object.__setattr__(self, "mask", checks.frozen(_checked_mask(self.mask)))
        object.__setattr__(self, "counts", self._measured("counts", self.counts, 0))
        if self.air is not None:
            self._check_broadcasts("air", self.air)
            air = self._measured("air", self.air, 1)
            if (air <= 0).any():
                raise InputError(f"air has counts of zero or less. {_cure_for_zero_air(air)}")
            object.__setattr__(self, "air", air)
        noise = checks.finite_array("electronic_noise", self.electronic_noise)
        if noise.shape not in ((), shape[:1]) or (noise < 0).any():
            raise InputError("electronic_noise must be one number, or one a bin, and not negative.")
        object.__setattr__(
            self, "electronic_noise", checks.frozen(np.broadcast_to(noise, shape[0]))
        )
        if self.counts.min() < 0 and not noise.any():
            raise InputError(
                f"counts has negative values (down to {self.counts.min():.4g}). If these are log "
                "data, give them as log_sinograms; if the detector "
                "adds noise, set electronic_noise."
            )
        object.__setattr__(self, "stages", self.forward_model.stages)

    @property
    def materials(self) -> Sequence[str]:
        return self.model.materials

    @property
    def image_shape(self) -> tuple[int, ...]:
        """(material, row, col), or (material, slice, row, col)."""
        return len(self.materials), *self.geometry.image_shape

    @property
    def pixel_mm(self) -> float:
        return self.geometry.pixel_mm

    @property
    def mean_attenuation(self) -> Array:
        """(bin, material), in 1/mm per unit of image value."""
        return self.model.mean_attenuation

    @property
    def air_counts(self) -> Array:
        """F(0), shaped to broadcast to `counts`."""
        return self.model.air_counts_like(self.counts.ndim) if self.air is None else self.air

    @property
    def forward_model(self) -> ForwardModel:
        """From line integrals to the mean of `counts`."""
        return ForwardModel(self.model, self.air_counts, self.stages)

    @property
    def primary(self) -> "Scan":
        """The scan with its stages undone, which is what every solver works on.

        Its counts and air are scaled so that Poisson statistics, with its electronic noise, give
        the variance that the corrected counts really have.
        """
        return self._without_stages if self.stages else self

    @functools.cached_property
    def _without_stages(self) -> "Scan":
        noise = np.asarray(self.electronic_noise)
        counts, air, noise = equivalent_counts(
            self.forward_model, self.counts, self.measured, noise
        )
        return replace(self, counts=counts, air=air, electronic_noise=noise, stages=())

    @property
    def measured(self) -> Array:
        """`mask`, in the shape of `counts`."""
        return np.broadcast_to(True if self.mask is None else self.mask, self.counts.shape)

    @property
    def measured_rays(self) -> Array:
        """In the shape of one sinogram: the rays that were measured in at least one bin."""
        return np.asarray(self.measured.any(axis=0))

    @functools.cached_property
    def measured_counts(self) -> int:
        """How many entries of `counts` were measured."""
        return int(np.count_nonzero(self.measured))

    @functools.cached_property
    def zero_counts(self) -> int:
        """How many counts have no logarithm. Methods that need one use half a count for them."""
        return int(np.count_nonzero((self.counts <= 0) & self.measured))

    @functools.cached_property
    def log_noise_squared(self) -> float:
        """The expected ‖noise‖² of Y_H. The extra count keeps the estimate sane at low counts."""
        electronic = np.square(self.electronic_noise, dtype=np.float32)
        total = 0.0
        for counts, variance, measured in zip(self.counts, electronic, self.measured, strict=True):
            counts = np.maximum(counts, 0) + 1
            variances = np.minimum((counts + variance) / counts**2, 1) * measured
            total += float(variances.sum(dtype=np.float64))
        return total

    @property
    def has_all_bins(self) -> bool:
        """Whether every ray that was measured at all was measured in every bin."""
        return self.mask is None or bool((self.mask.any(axis=0) == self.mask.all(axis=0)).all())

    def log_transmission(self) -> Array:
        """The paper's Y_H = log(Y / F(0)), in the shape of `counts`; 0 where not measured."""
        noise = np.reshape(self.electronic_noise, (-1, *[1] * (self.counts.ndim - 1)))
        logs = np.where(self.counts > np.where(noise > 0, 0.5, 0), self.counts, np.float32(0.5))
        logs /= self.air_counts.astype(np.float32)
        np.log(logs, out=logs)
        logs *= self.measured
        return logs

    def select_views(self, views: Array) -> "Scan":
        """The scan of these views only."""

        def pick(array: Array | None) -> Array | None:
            return array if array is None or array.shape[1] == 1 else array[:, views]

        return replace(
            self,
            counts=self.counts[:, views],
            geometry=self.geometry.select_views(views),
            model=self.model.select_views(views),
            air=pick(self.air),
            mask=pick(self.mask),
        )

    @property
    def _axes(self) -> tuple[str, ...]:
        return "bin", *self.geometry.sinogram_axes

    def _check_broadcasts(self, name: str, array: Array) -> None:
        given, shape = np.shape(array), np.shape(self.counts)
        fits = (n in (1, full) for n, full in zip(given, shape, strict=True))
        if len(given) != len(shape) or not all(fits):
            raise InputError(
                f"{name} must have shape {shape} ({', '.join(self._axes)}), with 1 for an axis "
                f"along which it is constant, not {given}."
            )

    def _measured(self, name: str, array: Array, filler: float) -> Array:
        array = np.asarray(array)
        if self.mask is not None and array.dtype.kind in "iuf":
            array = np.where(self.mask, array, filler)
        return checks.frozen(checks.finite_array(name, array, self._axes, np.float32))


@dataclass(frozen=True, eq=False)
class ImageScan:
    """Reconstructed images of each bin, for image-domain methods.

    `images` is (bin, row, col), in 1/mm. `matrix` is (bin, material), in 1/mm per unit of the
    material maps.
    """

    images: Array
    matrix: Array
    materials: Sequence[str]
    pixel_mm: float = 1.0

    def __post_init__(self) -> None:
        images = checks.finite_array("images", self.images, ("bin", "row", "col"), np.float32)
        matrix = checks.finite_array("matrix", self.matrix, ("bin", "material"))
        object.__setattr__(self, "images", checks.frozen(images))
        object.__setattr__(self, "matrix", checks.frozen(matrix))
        object.__setattr__(self, "materials", material_names(self.materials))
        object.__setattr__(self, "pixel_mm", checks.positive("pixel_mm", self.pixel_mm))
        if matrix.shape != (len(images), len(self.materials)):
            raise InputError(
                f"matrix must have a row for each of the {len(images)} images and a column for "
                f"each of the {len(self.materials)} materials, not shape {matrix.shape}."
            )
        check_separable(matrix, self.materials)

    @property
    def image_shape(self) -> tuple[int, int, int]:
        """(material, row, col)."""
        return len(self.materials), self.images.shape[1], self.images.shape[2]

    @property
    def mean_attenuation(self) -> Array:
        """(bin, material), in 1/mm per unit of image value."""
        return self.matrix


def needed_bytes(size: int, rays: int, bins: int, materials: int, slices: int = 1) -> int:
    """About the peak memory of a solver on such a problem."""
    if slices == 1:
        per_ray = 64 + 24 * bins + 4 * materials * (materials + 9)
        per_pixel = 320 + 120 * materials
    else:
        per_ray = 8 * bins + 4 * materials * (materials + 6)
        per_pixel = 80 * materials
    return rays * per_ray + slices * size**2 * per_pixel


def check_memory(size: int, rays: int, bins: int, materials: int, slices: int = 1) -> None:
    """Refuse a problem that is too large for this machine, before anything is allocated for it."""
    needed = needed_bytes(size, rays, bins, materials, slices)
    # Views, detectors and rows usually grow with the size, so memory goes as its square or cube.
    # The margin allows for their rounding.
    scale = 0.98 * (memory_limit().bytes / needed) ** (1 / 2 if slices == 1 else 1 / 3)
    grid = f"{size}² pixels" if slices == 1 else f"{slices} slices of {size}² voxels"
    checks.fits_in_memory(
        f"A problem of {grid} and {rays:,} rays in {bins} bins",
        needed,
        f"Size {int(size * scale)} would fit, with {100 * scale:.2g} % of the samples along every "
        "axis of the image and the scan.",
    )


def _cure_for_zero_air(air: Array) -> str:
    """A dead cell counts nothing in any bin. With few counts, a single bin does so by chance."""
    dimmest = air.reshape(len(air), -1).mean(axis=1).min()
    if dimmest < _FEW_AIR_COUNTS and (air > 0).any(axis=0).all():
        return (
            f"No cell is dead: with {dimmest:.2g} counts in a bin, that happens by chance. Average "
            "many air frames, add neighbouring bins up, or leave `air` out and use the spectra's."
        )
    return "Mask those detectors as dead."


def _checked_mask(mask: Array) -> Array:
    if not np.isin(mask, (0, 1)).all():
        raise InputError("mask must hold only true (measured) and false, or 1 and 0.")
    mask = np.asarray(mask, bool)
    if not mask.any():
        raise InputError("mask leaves no measurement. True marks the counts to use.")
    return mask
