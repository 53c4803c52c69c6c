"""Pulse pile-up in a photon counter: lost pulses, summed pulses, and their variance."""

import functools
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.physics.models.stage import Stage, by_bin, check_length

_MOST_ADDED_PULSES = 3  # more are taken as this many; they land in the top bin anyway
_HEIGHTS_A_BIN = 24
# Of the logarithms of the dead time and of `summing`, and of `bin_gain` itself.
_DEAD_TIME_SPREAD = 2.0
_SUMMING_SPREAD = 0.7
_BIN_GAIN_SPREAD = 0.3
# Of the highest rate that a counter can record. Noise may take a ray's counts past that rate,
# where no arriving one explains them.
_MOST_OF_SATURATION = 0.98


@dataclass(frozen=True, eq=False)
class PileUp(Stage):
    """A counter with a dead time, in which x = `dead_time` · (a ray's total counts) pulses arrive.

    It records a share 1 / (1 + x) of the pulses, or exp(-x) if it is `paralysable`. The height of
    a recorded pulse is the sum of its own and of k more, where k is Poisson with mean `summing` x.
    Heights are taken to be spread evenly between the `thresholds_kev`. That is rough, so bin b is
    then multiplied by exp(`bin_gain`[b] x), which a calibration fits.

    `dead_time` is in units of a view's exposure. It has a value for each run of bins through the
    thresholds, that is for each source and layer.
    """

    name: ClassVar[str] = "pileup"
    dead_time: Array
    thresholds_kev: Array
    paralysable: bool = False
    summing: float = 1.0
    bin_gain: Array = None  # type: ignore[assignment]  # zeros by default

    def __post_init__(self) -> None:
        dead_time = checks.finite_array("dead_time", np.ravel(self.dead_time))
        thresholds = checks.finite_array("thresholds_kev", self.thresholds_kev, ("bin",))
        bins = len(dead_time) * len(thresholds)
        gain = np.zeros(bins) if self.bin_gain is None else self.bin_gain
        gain = checks.finite_array("bin_gain", gain, ("bin",))
        if dead_time.min() < 0 or (np.diff(thresholds) <= 0).any() or len(gain) != bins:
            raise InputError(
                "Pile-up needs a dead_time of 0 or more, rising thresholds_kev, and if it has a "
                "bin_gain, one for each bin."
            )
        checks.flag("paralysable", self.paralysable)
        checks.number("summing", self.summing, 0)
        object.__setattr__(self, "dead_time", dead_time)
        object.__setattr__(self, "thresholds_kev", thresholds)
        object.__setattr__(self, "bin_gain", gain)

    def check(self, bins: int, detector_axes: int) -> None:
        check_length("Pile-up's thresholds_kev, once for each dead_time,", len(self.bin_gain), bins)

    def load(self, counts: Array) -> Array:
        """x, as (counter, ...): the pulses that arrive in a dead time."""
        totals = self._by_counter(counts).sum(axis=1)
        return by_bin(self.dead_time, totals) * np.maximum(totals, 0)

    def mean(self, counts: Array, air: Array) -> Array:
        counters = zip(self._by_counter(counts), self.load(counts), strict=True)
        summed = np.concatenate([self._summed(arriving, load) for arriving, load in counters])
        load = self._for_each_bin(self.load(counts))
        recorded_share = np.exp(-load) if self.paralysable else 1 / (1 + load)
        return summed * recorded_share * np.exp(by_bin(self.bin_gain, counts) * load)

    def inverse(self, counts: Array, air: Array) -> Array:
        rate = self.load(counts)
        most = max(_MOST_OF_SATURATION * self._highest_rate(air), 1e-30)
        possible = counts * self._for_each_bin(most / np.maximum(rate, most))
        return super().inverse(possible, air)

    def noise(self, counts: Array, air: Array, poisson: Array) -> Array:
        """Dead time evens out the stream of pulses: a ray's total varies less than Poisson's."""
        load = self.load(counts)
        fano = 1 - 2 * load * np.exp(-load) if self.paralysable else 1 / (1 + load) ** 2
        mean = self._by_counter(self.mean(counts, air))
        shares = mean / np.maximum(mean.sum(axis=1, keepdims=True), 1e-30)
        excess = (1 - np.sqrt(fano)) * self._by_counter(poisson).sum(axis=1)
        return poisson - (shares * excess[:, None]).reshape(counts.shape)

    def rescaled(self, factor: float) -> Self:
        return replace(self, dead_time=self.dead_time / factor)

    @property
    def prior_spreads(self) -> Array:
        gains = [_BIN_GAIN_SPREAD] * len(self.bin_gain)
        return np.array([_SUMMING_SPREAD, *gains, *[_DEAD_TIME_SPREAD] * len(self.dead_time)])

    def adjusted(self, changes: Array) -> Self:
        summing, gain, dead_time = np.split(changes.clip(-30, 30), [1, 1 + len(self.bin_gain)])
        return replace(
            self,
            dead_time=self.dead_time * np.exp(dead_time),
            summing=self.summing * float(np.exp(summing[0])),
            bin_gain=self.bin_gain + gain,
        )

    def describe(self, air: Array) -> str:
        kind = "paralysable" if self.paralysable else "non-paralysable"
        load = self.load(air).max()
        return f"pile-up in a {kind} counter, with {load:.2g} pulses a dead time in air"

    def _summed(self, arriving: Array, load: Array) -> Array:
        """(bin, ...): one counter's pulses, in the bins of their summed heights."""
        present = np.maximum(arriving, 0)
        spectrum = present / np.maximum(present.sum(axis=0), 1e-30)
        # (bin, bin i, ...): where a pulse of bin i lands when another is added to it.
        landing = np.tensordot(self._bins_of_sums, spectrum, axes=1)
        added = self.summing * load
        chance = np.exp(-added)
        rest = 1 - chance
        pulses = arriving
        summed = chance * pulses
        for count in range(1, _MOST_ADDED_PULSES + 1):
            pulses = np.einsum("bi...,i...->b...", landing, pulses)
            chance = rest if count == _MOST_ADDED_PULSES else chance * added / count
            rest = rest - chance
            summed += chance * pulses
        return summed

    @functools.cached_property
    def _bins_of_sums(self) -> Array:
        """(bin, bin i, bin j): the share of the sums of two pulses from i and j in each bin."""
        widths = np.diff(self.thresholds_kev, append=self.thresholds_kev[-1])
        places = (np.arange(_HEIGHTS_A_BIN) + 0.5) / _HEIGHTS_A_BIN
        heights = self.thresholds_kev[:, None] + widths[:, None] * places
        sums = heights[:, None, :, None] + heights[None, :, None, :]
        above = np.array([(sums >= kev).mean(axis=(2, 3)) for kev in self.thresholds_kev])
        return -np.diff(above, axis=0, append=0)

    def _highest_rate(self, air: Array) -> float:
        """The most pulses in a dead time that the counter records of a spectrum like air's."""
        spectrum = self._by_counter(air.reshape(len(air), -1).max(axis=1))
        at_unit_load = spectrum / np.maximum(self.load(spectrum.ravel()), 1e-30)[:, None]
        arriving = np.outer(at_unit_load, np.geomspace(0.1, 10, 50))
        return float(self.load(self.mean(arriving, arriving)).max(axis=1).min())

    def _by_counter(self, counts: Array) -> Array:
        return counts.reshape(len(self.dead_time), -1, *counts.shape[1:])

    def _for_each_bin(self, values: Array) -> Array:
        return np.repeat(values, len(self.thresholds_kev), axis=0)
