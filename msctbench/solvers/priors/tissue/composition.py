"""Which pixels are bone and which are soft tissue, from the two things that the bins do tell.

The input is a decomposition into mineral and water alone, in which a contrast agent counts as much
mineral and less water. One sum of the two, the `density`, is blind to the agent. Dissolved agent
takes up no volume, so soft tissue has about blood's density at most, however much it enhances.
Mineral displaces marrow, so the density of bone rises along a line with its mineral.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from msctbench.checks import Array
from msctbench.solvers.priors import total_variation as tv
from msctbench.solvers.priors.tissue.basis import BLOOD, CORTICAL_BONE, FAT, SPONGIOSA

# All in g/ml. Perfused organs and marrows each vary in density by about this much:
_SPREAD = 0.01
_NOISE_AFTER_SMOOTHING = _SPREAD
# Bone is taken to be at least this much denser than soft tissue, so that a faint enhancement is not
# read as mineral for a density within the spread.
_LEAST_GAP = 4 * _SPREAD
_FAINT_MINERAL = 0.01  # a pixel with less has next to no weight
_DENSE_MINERAL = 0.5  # and one with more has no more weight
_USUAL_MINERAL = 0.005  # of lean tissue: ICRU's organs have -2 to 8 mg/ml
_LEAN_MINERAL = 0.03  # lean tissue without agent has less, of either sign
_LEAST_LEAN = 0.99  # in density: water counts as lean tissue
# Ranges of density over which a doubt turns into a certainty.
_NO_AIR = (0.75, 0.88)  # pure lipid has 0.89
_AIR = (0.08, 0.04)  # lung has 0.1 or more, unless it is destroyed

# Scores are 0 for soft tissue and 1 for bone. Between these two, a pixel holds mineral and agent.
_SOFT_SCORE = 0.2
_BONE_SCORE = 0.8
_SURE_SCORE = 0.6  # no admixture of fat or air can raise a score this far
_REACH_MM = 2.5  # about a cortex's thickness, with the blur of a scanner
_DEFAULT_WEIGHT = 0.02  # a pixel that nothing is known of is soft tissue
_TOLERANCE = 1e-3
# The deviation of ramp-filtered noise under a Gaussian one pixel wide. It falls as width^-1.5.
_SMOOTHED_NOISE = 0.17


def smoothing_pixels(covariance: Array, water_per_mineral: float) -> float:
    """The Gaussian's width that leaves little noise in the density of a ramp-filtered image.

    `covariance` (2, 2) is that of a pixel's mineral and water.
    """
    to_density = np.array([water_per_mineral, 1])
    noise = math.sqrt(to_density @ covariance @ to_density)
    return (_SMOOTHED_NOISE * noise / _NOISE_AFTER_SMOOTHING) ** (2 / 3)


class Composition:
    """What each pixel is made of, for `mineral` and `water` images (*image) in g/ml.

    `water_per_mineral` is the water that the agent takes off for each g of mineral that it mimics.
    The images are first smoothed by a Gaussian of `width_mm`. These are each (*image):

    - `is_air`, from 0 to 1, and `is_lean`: plain soft tissue, other than fat and lung;
    - `soft_mineral`: the mineral of the pixel's soft tissue, which is negative in fat;
    - `excess`: the mineral beyond that, which is either real or the agent.
    """

    def __init__(
        self,
        mineral: Array,
        water: Array,
        water_per_mineral: float,
        width_mm: float,
        voxel_mm: Sequence[float],
    ) -> None:
        self._to_density = np.array([water_per_mineral, 1])
        widths = width_mm / np.array(voxel_mm)
        self._density = ndimage.gaussian_filter(water + water_per_mineral * mineral, widths)
        self._mineral = ndimage.gaussian_filter(mineral, widths)
        self.is_lean = (np.abs(self._mineral) < _LEAN_MINERAL) & (self._density > _LEAST_LEAN)
        self._density /= self._excess_density()
        self._reach = max(_REACH_MM, 2 * width_mm) / np.array(voxel_mm)
        window = 2 * np.maximum(np.round(0.8 * self._reach).astype(int), 1) + 1
        self._lightest = ndimage.minimum_filter(self._density, window)
        self.is_air = _ramp(self._density, *_AIR)
        self.soft_mineral = self._soft_mineral()
        self.excess = self._mineral - self.soft_mineral

    def bone_share(self, lighter_g_ml: float = 0.0) -> Array:
        """(*image): the share of the `excess` that is real mineral. In air it is 1: no agent.

        The body's tissues are taken to be `lighter_g_ml` less dense than ICRU's.
        """
        scores = self._scores(lighter_g_ml)
        amounts = np.clip(self._mineral, _FAINT_MINERAL, _DENSE_MINERAL) ** 2
        scores = _smooth_scores(scores, self._trust(scores), amounts, self._reach)
        return np.maximum(_ramp(scores, _SOFT_SCORE, _BONE_SCORE), self.is_air)

    def _of(self, tissue: Array) -> float:
        return float(self._to_density @ tissue)

    def _excess_density(self) -> float:
        """How many times denser than blood the lean tissue reads; at least 1.

        A calibration that is 2 % high would otherwise turn enhancing organs into bone.
        """
        lean = self._density[self.is_lean]
        return max(float(np.median(lean)) / self._of(BLOOD), 1) if lean.size else 1.0

    def _scores(self, lighter_g_ml: float) -> Array:
        """The density, from 0 for the densest soft tissue to 1 for bone with this much mineral."""
        soft = self._of(BLOOD) + _SPREAD
        slope = self._of(CORTICAL_BONE - SPONGIOSA) / float(CORTICAL_BONE[0] - SPONGIOSA[0])
        bone = self._of(SPONGIOSA) + slope * (self._mineral - float(SPONGIOSA[0]))
        above = self._density + lighter_g_ml - soft
        return np.clip(above / np.maximum(bone - soft, _LEAST_GAP), -1, 2)

    def _trust(self, scores: Array) -> Array:
        """From 0 to 1. A rib that shares a pixel with lung or fat scores as low as a vessel."""
        deficit = np.maximum(self._of(BLOOD) - 2 * _SPREAD - self._lightest, 0)
        trust = 1 / (1 + (deficit / (4 * _SPREAD)) ** 2)
        return np.maximum(trust, _ramp(scores, _SURE_SCORE - _SOFT_SCORE, _SURE_SCORE))

    def _soft_mineral(self) -> Array:
        """Fat's at fat's density, unless air or much agent may be why. Elsewhere, the usual."""
        is_fat = _ramp(self._density, 1, self._of(FAT))  # water is no fat
        is_fat *= _ramp(self._lightest, *_NO_AIR)
        is_fat *= _ramp(self._mineral, 4 * _LEAN_MINERAL, 2 * _LEAN_MINERAL)
        if (is_fat > 0.5).any():  # in a phantom, what is as light as fat may be no fat
            usual = np.median(self._mineral[is_fat > 0.5])
            is_fat *= _ramp(usual, 0, float(FAT[0]) / 2)
        lean = _USUAL_MINERAL * np.clip(self._density, 0, 1)
        return lean + is_fat * (float(FAT[0]) - lean)


def _smooth_scores(scores: Array, trust: Array, amounts: Array, reach: Array) -> Array:
    """argmin_t Σ a_j (trust_j (t_j - score_j)² + ε t_j²) + Σ min(a_j, a_k) reach² (t_j - t_k)².

    a is the `amounts`, the square of the mineral. So scores spread through a bone or a vessel, into
    its rim, and stop at the plain tissue around.
    """
    weights = amounts * (trust + _DEFAULT_WEIGHT)
    links = np.zeros((amounts.ndim, 1, *amounts.shape), np.float32)
    for axis, link in enumerate(links[:, 0]):
        lines = np.moveaxis(amounts, axis, 0)
        np.moveaxis(link, axis, 0)[:-1] = reach[axis] ** 2 * np.minimum(lines[1:], lines[:-1])
    diagonal = weights + sum(link + np.roll(link, 1, axis) for axis, link in enumerate(links[:, 0]))
    # Scaled to a unit diagonal, so that the tolerance holds faint pixels as well.
    scale = 1 / np.sqrt(diagonal)

    def apply(vector: Array) -> Array:
        t = scale * vector.reshape(amounts.shape)
        return (scale * (weights * t + tv.gradient_adjoint(links * tv.gradient(t[None])))).ravel()

    operator = LinearOperator((amounts.size, amounts.size), apply, dtype=np.float32)
    solution, _ = cg(operator, (scale * amounts * trust * scores).ravel(), rtol=_TOLERANCE)
    return scale * solution.reshape(amounts.shape)


def _ramp(values: Array, zero: float, one: float) -> Array:
    return np.clip((values - zero) / (one - zero), 0, 1)
