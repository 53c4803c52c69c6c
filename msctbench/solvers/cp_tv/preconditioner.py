"""The metric of `cp_tv`'s steps: one channel matrix times a ramp filter."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.fft

from msctbench.checks import Array
from msctbench.compiled.channels import mix
from msctbench.compiled.threads import thread_count

_THREADED_SIZE = 50_000  # smaller transforms lose more by starting threads than they gain


class RampPreconditioner:
    """P = W ⊗ (ramp / π|f| + floor), which stands for the Hessian Aᵀ W A.

    W is a pixel's Fisher matrix over the materials. The 1 / |f| is AᵀA's response at the frequency
    f within a slice, and the floor covers aliasing. The cosine transform and W's eigenvectors make
    P and ∇ᵀ∇ diagonal at once. `gains` are W's eigenvalues and `laplacian` those of ∇ᵀ∇; both
    broadcast to a spectrum, which has the images' shape (material, *`shape`).
    """

    def __init__(self, shape: tuple[int, ...], fisher: Array, ramp: float, floor: float) -> None:
        self.ramp = ramp
        self.floor = floor
        frequencies = np.ix_(*(np.arange(n, dtype=np.float32) / (2 * n) for n in shape))
        down, along = frequencies[-2:]
        lowest = 1 / (3 * shape[-1])  # an image of finite size has a finite response at f = 0
        self._response = 1 / (np.pi * np.hypot(np.hypot(down, along), lowest))
        self.laplacian = functools.reduce(np.add, (4 * np.sin(np.pi * f) ** 2 for f in frequencies))
        self.set_fisher(fisher)

    def set_fisher(self, fisher: Array) -> None:
        gains, self._vectors = np.linalg.eigh(fisher)
        self.gains = gains.astype(np.float32).reshape(-1, *[1] * self.laplacian.ndim)

    @property
    def eigenvalues(self) -> Array:
        return self.gains * (self.ramp * self._response + self.floor)

    def transform(self, images: Array) -> Array:
        """To the basis in which P is diagonal."""
        return _cosine(scipy.fft.dctn, mix(self._vectors.T, images), overwrite=True)

    def inverse_transform(self, spectrum: Array) -> Array:
        return mix(self._vectors, _cosine(scipy.fft.idctn, spectrum, overwrite=False))

    def squared_norms(self, spectrum: Array) -> Array:
        """(2,): the ramp's and the floor's part of ‖d‖²_P, for the step d with this spectrum."""
        power = np.einsum("m,m...,m...->...", self.gains.ravel(), spectrum, spectrum)
        ramp = self.ramp * float((power * self._response).sum())
        return np.array([ramp, self.floor * float(power.sum())])

    def enlarge(self, factor: float, squared_norms: Array) -> None:
        """Make P `factor` times larger along the step that had these `squared_norms`."""
        shares = squared_norms / squared_norms.sum()
        ramp, floor = (1 + (factor - 1) * shares / (shares @ shares)).tolist()
        self.ramp *= ramp
        self.floor *= floor


def _cosine(transform: Callable[..., Array], images: Array, overwrite: bool) -> Array:
    workers = thread_count() if images.size > _THREADED_SIZE else 1
    axes = range(1, images.ndim)
    return transform(images, axes=axes, norm="ortho", overwrite_x=overwrite, workers=workers)
