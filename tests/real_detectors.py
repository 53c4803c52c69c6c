"""Pile-up and scatter in other, finer forms than those that the package fits."""

import numpy as np

from msctbench.physics.materials import attenuation_table


def piled_up(scanner, matter, depths, load, paralysable):
    """(ray, bin) counts, from the whole spectrum of pulse heights, those below every bin too.

    `depths` is (ray, material), and `load` the pulses in a dead time in air.
    """
    energies = scanner.energies_kev
    edges = np.arange(0.5, 200)
    absorbed = 1 - np.exp(-scanner.layers[0].sensor.optical_depth(energies))
    above = scanner.counter.counts_above(energies, edges)
    response = -np.diff(above, axis=0) * scanner.incident(energies)[0] * absorbed
    pulses = np.exp(-np.asarray(depths) @ attenuation_table(matter, energies).T) @ response.T
    return record_pulses(pulses, load / response.sum(), scanner.thresholds_kev, paralysable)


def record_pulses(pulses, dead_time, thresholds_kev, paralysable):
    """(..., bin) counts of (..., height) pulses of 1, 2, 3 ... keV."""
    total = pulses.sum(axis=-1, keepdims=True)
    x = dead_time * total
    padded = np.concatenate([0 * total, pulses / total], axis=-1)
    spectrum = np.fft.rfft(padded, 512)
    summed = spectrum * np.exp(x * (spectrum - 1))  # one pulse, and a Poisson number of others
    below = np.cumsum(np.fft.irfft(summed), axis=-1)
    at = np.asarray(thresholds_kev, int)
    above = 1 - (below[..., at - 1] + below[..., at]) / 2
    recorded = total * (np.exp(-x) if paralysable else 1 / (1 + x))
    return np.maximum(-np.diff(above, axis=-1, append=0), 0) * recorded


def scattered(counts, air, strength, width_cells):
    """Scatter with a Lorentzian kernel, from a source that is a power of the attenuation."""
    attenuation = np.log(air / np.maximum(counts, 1e-9)).clip(0)
    source = counts * attenuation**1.2
    cells = np.arange(counts.shape[-1])
    kernel = 1 / (1 + ((cells[:, None] - cells) / width_cells) ** 2) / (np.pi * width_cells)
    softer = np.linspace(1.3, 0.7, len(counts)).reshape(-1, *[1] * (counts.ndim - 1))
    return strength * softer * (source @ kernel)
