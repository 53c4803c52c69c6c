"""A few numbers that tell whether two machines simulated the same problem.

A digest of the counts cannot: another CPU rounds differently. It then draws other noise, unless
the noise is portable, in which case the signature holds a checksum of the counts too.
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
_CHECKSUM_TERMS = 8
# In standard deviations of the noise. Rounding moves a term by under a fifth of this, and another
# draw of the noise by about 1.4.
_CHECKSUM_TOLERANCE = 0.01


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
    signature = {key: [float(f"{v:.6g}") for v in values] for key, values in found.items()}
    if case.portable and isinstance(case.scan, Scan):
        signature["checksum"] = _checksum(case.scan.counts)
    return signature


def same_problem(one: Signature, other: Signature) -> bool:
    sums = one.get("checksum", []), other.get("checksum", [])
    if len(sums[0]) != len(sums[1]) or not np.allclose(*sums, rtol=0, atol=_CHECKSUM_TOLERANCE):
        return False
    return all(
        key in one
        and key in other
        and len(one[key]) == len(other[key])
        and np.allclose(one[key], other[key], rtol=tolerance, atol=0)
        for key, tolerance in _TOLERANCES.items()
    )


def _checksum(counts: Array) -> list[float]:
    """Sums of all counts with fixed random signs, scaled so that each has noise of variance 1."""
    stream = np.random.PCG64(0)
    sums = np.zeros(_CHECKSUM_TERMS)
    for channel in counts:
        roots = 2 * np.sqrt(np.abs(channel, dtype=np.float64)).ravel()
        bits = stream.random_raw(len(roots))
        for term in range(_CHECKSUM_TERMS):
            sums[term] += np.where(bits >> np.uint64(term) & np.uint64(1), roots, -roots).sum()
    return np.round(sums / np.sqrt(counts.size), 4).tolist()


def _sampled(array: Array) -> Array:
    """(channel, line, sample), with lines left out of a large array."""
    lines = array.reshape(len(array), -1, array.shape[-1])
    return lines[:, :: 1 + lines[0].size // _MOST_SAMPLES].astype(np.float64)


def _moments(array: Array) -> Array:
    """Each channel's sum, plain and weighted by a ramp along each axis."""
    down = np.linspace(0, 1, array.shape[1])[:, None]
    across = np.linspace(0, 1, array.shape[2])
    return np.concatenate([(array * weight).sum(axis=(1, 2)) for weight in (1, down, across)])
