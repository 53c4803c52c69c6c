"""A few numbers that tell whether two machines simulated the same problem.

A digest of the counts cannot: another CPU rounds differently, and then draws other noise.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from msctbench.checks import Array
from msctbench.scan import Scan
from msctbench.simulation.case import Case

Signature = Mapping[str, Sequence[float]]
# Relative. The first two are free of noise; the others allow for another draw of it.
_TOLERANCES = {"truth": 1e-3, "model": 1e-3, "data": 1e-2, "roughness": 5e-2}
_MOST_SAMPLES = 100_000  # of a channel


def signature_of(case: Case) -> dict[str, list[float]]:
    data = _sampled(case.scan.counts if isinstance(case.scan, Scan) else case.scan.images)
    # Square roots give counts equal noise on all rays, so the differences measure the noise
    # behind the object as well as in air.
    roots = np.sqrt(np.abs(data))
    found = {
        "model": np.ravel(case.scan.mean_attenuation),
        "data": _moments(roots),
        "roughness": np.abs(np.diff(roots, 2, axis=-1)).sum(axis=(1, 2)),
        "truth": np.empty(0) if case.truth is None else _moments(np.abs(_sampled(case.truth))),
    }
    return {key: [float(f"{value:.6g}") for value in values] for key, values in found.items()}


def same_problem(one: Signature, other: Signature) -> bool:
    return all(
        key in one
        and key in other
        and len(one[key]) == len(other[key])
        and np.allclose(one[key], other[key], rtol=tolerance, atol=0)
        for key, tolerance in _TOLERANCES.items()
    )


def _sampled(array: Array) -> Array:
    """(channel, line, sample), with lines left out of a large array."""
    lines = array.reshape(len(array), -1, array.shape[-1])
    return lines[:, :: 1 + lines[0].size // _MOST_SAMPLES].astype(np.float64)


def _moments(array: Array) -> Array:
    """Each channel's sum, plain and weighted by a ramp along each axis."""
    down = np.linspace(0, 1, array.shape[1])[:, None]
    across = np.linspace(0, 1, array.shape[2])
    return np.concatenate([(array * weight).sum(axis=(1, 2)) for weight in (1, down, across)])
