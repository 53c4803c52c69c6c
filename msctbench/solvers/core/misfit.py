"""Whether maps fit the counts, and what the pattern of a large misfit points to."""

import numpy as np

from msctbench.checks import Array
from msctbench.physics.materials import reference_table
from msctbench.physics.models.stage import by_bin
from msctbench.solvers.core.problem import Problem

# The data are fitted if the misfit's variance is within `_NOISE_ALLOWANCE` times the noise's, plus
# a share of the data for what no model gets right. On a coarse grid, that share is what pixels
# miss of an object's edges.
_NOISE_ALLOWANCE = 2.0
MODEL_ALLOWANCE = 0.02
_EDGE_ALLOWANCE_PIXELS = 1.2
_WITH_FAT = 3.0  # the misfit of thickness that may come with a misfit of fat's colour
_ROUGH_FIT = 4.0  # times the allowance, for a solver that does not aim at a close fit
# The signs of each cause of a misfit.
_FEW_LINES, _MOST_MISFIT = 0.03, 0.5
_SPECTRAL_SHARE = 0.15
_ROUGH = 0.3  # differences of white noise have 1

_VIEWS_DISAGREE = (
    "The views disagree with each other. Check the geometry (offset, rotation, distances), whether "
    "the object moved or is larger than the image, and then `air`, the spectra and the materials."
)


class Misfit:
    """Expected against measured counts, in square roots: there zero counts are like any others."""

    def __init__(self, problem: Problem, images: Array) -> None:
        self._scan = problem.scan
        scan, dispersion = problem.scan, np.float32(problem.noise.dispersion)
        attenuation = -scan.log_transmission()
        electronic = by_bin(np.square(scan.electronic_noise, dtype=np.float32), scan.counts)
        offset = electronic + dispersion * np.float32(3 / 8)
        air = scan.air_counts.astype(np.float32)
        expected = scan.model.transmission(problem.project(images)) * air + offset
        counts = np.maximum(scan.counts + offset, 0)
        share = max(MODEL_ALLOWANCE, _EDGE_ALLOWANCE_PIXELS / scan.geometry.side)
        typical = float(np.sqrt(_energy(attenuation) / scan.measured_counts))
        model_error = (share * typical) ** 2 * np.minimum(expected, counts)
        allowed = np.sqrt(_NOISE_ALLOWANCE * dispersion + model_error)
        self._scores = 2 * (np.sqrt(expected) - np.sqrt(counts)) / allowed * scan.measured
        if _energy(self._scores) > scan.measured_counts:
            self._scores -= _from_fat(problem, self._scores, np.sqrt(expected) / allowed)
        self._energy = _energy(self._scores)
        self._noise_energy = float(dispersion) * _energy(scan.measured / allowed)
        self.is_large = self._energy > scan.measured_counts
        self.is_rough_fit = self._energy <= _ROUGH_FIT * scan.measured_counts

    def finer_cause(self) -> str:
        """What the pattern of a close fit's residual points to."""
        return self._coarse_pixels() or self._wrong_spectra() or _VIEWS_DISAGREE

    def bad_lines(self, view_step: int) -> str:
        """The few views or cells that hold most of the misfit. Views are `view_step` apart."""
        for axis, name in enumerate(self._scan.geometry.sinogram_axes, start=1):
            others = tuple(set(range(self._scores.ndim)) - {axis})
            energy = (self._scores**2).sum(axis=others)
            worst = np.argsort(-energy)[: max(1, int(_FEW_LINES * len(energy)))]
            if energy[worst].sum() > _MOST_MISFIT * self._energy and len(energy) > 1 / _FEW_LINES:
                index = worst[0] * (view_step if axis == 1 else 1)
                return f"a few {name}s, above all {name} {index} (counting from 0)"
        return ""

    def _wrong_spectra(self) -> str:
        """An error of place moves all bins of a ray the same way."""
        measured = self._scan.measured.sum(axis=0)
        common = _energy(self._scores.sum(axis=0) / np.sqrt(np.maximum(measured, 1)))
        noise = self._noise_energy * (1 - np.count_nonzero(measured) / self._scan.measured_counts)
        if self._energy - common - noise < _SPECTRAL_SHARE * self._energy:
            return ""
        return (
            "The bins disagree with each other. Check the spectra, the order of the bins, and "
            "whether the object holds a material (such as a metal) that the basis lacks."
        )

    def _coarse_pixels(self) -> str:
        roughness = _energy(np.diff(self._scores, axis=-1)) / 2 - self._noise_energy
        if roughness <= _ROUGH * (self._energy - self._noise_energy):
            return ""
        return (
            "It lies along sharp edges, such as a metal's, which pixels of this size cannot "
            "follow. Use smaller pixels; if that does not help, check the centre of rotation."
        )


def _from_fat(problem: Problem, scores: Array, weights: Array) -> Array:
    """The part of the scores that goes if some of each ray's water is fat.

    Fat takes a little less than no iodine or bone, so maps that are held at zero cannot fit it.
    That is no fault of the scan, and moves other concentrations by a few per cent at most.
    """
    scan, bulk = problem.scan, problem.noise.bulk
    model = scan.model
    if model.energies_kev is None or scan.materials[bulk] != "water":
        return np.zeros_like(scores)
    shares = model.mean_spectra / model.mean_spectra.sum(axis=1, keepdims=True)
    water, fat = (
        scan.measured * weights * by_bin(column.astype(np.float32), scores)
        for column in (shares @ reference_table(["water", "adipose"], model.energies_kev)).T
    )
    # The maps have made up for the fat's attenuation, and only its colour is left.
    colour = fat - water * (fat * water).sum(axis=0) / np.maximum((water**2).sum(axis=0), 1e-30)
    amount = (colour * scores).sum(axis=0) / np.maximum((colour**2).sum(axis=0), 1e-30)
    explained = colour * amount.clip(0, np.maximum(problem.noise.bulk_integrals[bulk], 0))
    # To get nearer to that colour, a solver also leaves a misfit in all bins alike.
    water /= np.maximum(np.linalg.norm(water, axis=0), 1e-30)
    most = _WITH_FAT * np.linalg.norm(explained, axis=0)
    return explained + water * (water * scores).sum(axis=0).clip(-most, most)


def _energy(array: Array) -> float:
    return float(np.square(array).sum(dtype=np.float64))
