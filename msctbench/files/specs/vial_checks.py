"""What the vials in a scan's images say of its matrix: they measure it, or they test it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.files.specs.vial_spec import MG, Vial

_PIXELS_A_SAMPLE = 4  # the noise of a reconstruction is correlated over about this many
_SIGMAS = 4.0
# A vial is far from its stated value if it is off by more than all of these.
_OF_ITS_VALUE = 0.2
_OF_THE_LARGEST = 0.1  # beam hardening moves a weak vial by a share of the strong ones
_OF_ITS_ATTENUATION = 0.03  # about 30 HU, or 1 mg/ml of iodine
# The misfit of a vial's mean, for each bin beyond the number of materials. A matrix from the
# literature leaves about half of this on a real photon counter.
_MOST_MISFIT = 0.03
_MOST_UNCERTAINTY = 0.1  # of a measured column
_LEAST_SINGULAR_VALUE = 1e-3  # of the vials' contents, with each material's largest as 1


def completed(vials: Sequence[Vial], water: int | None) -> list[Vial]:
    """If the fully stated vials are too few, the others hold only water beside what they state."""
    whole = [vial.g_ml for vial in vials if not np.isnan(vial.g_ml).any()]
    if whole and _tell_apart(np.array(whole)):
        return list(vials)

    def filled(g_ml: Array) -> Array:
        rest = np.arange(len(g_ml)) == water
        return g_ml if np.isnan(g_ml).all() else np.where(np.isnan(g_ml), rest, g_ml)

    return [replace(vial, g_ml=filled(vial.g_ml)) for vial in vials]


def measured_matrix(per_mm: Array, vials: Sequence[Vial], names: Sequence[str]) -> Array:
    """(bin, material), by least squares on the means of vials whose contents are fully stated."""
    contents = np.reshape([vial.g_ml for vial in vials], (-1, len(names)))
    if not _tell_apart(contents):
        absent = [name for name, own in zip(names, contents.T, strict=True) if not own.any()]
        lack = f"None holds {absent[0]}." if absent else f"These {len(vials)} are not enough."
        raise InputError(
            f"To measure the matrix, vials that state their mg_ml must tell {', '.join(names)} "
            f"apart. {lack} Mark one of the solvent alone, and one with each other material; or "
            "give a table as `matrix`."
        )
    means, errors = _means(per_mm, vials)
    inverse = np.linalg.pinv(contents)
    matrix = means @ inverse.T
    uncertainties = np.sqrt(errors**2 @ inverse.T**2)
    for name, column, error in zip(names, matrix.T, uncertainties.T, strict=True):
        if column.mean() <= 0 or np.linalg.norm(error) > _MOST_UNCERTAINTY * np.linalg.norm(column):
            _warn(
                f"The vials give {name} an attenuation of {10 * column.mean():.3g} ± "
                f"{10 * error.mean():.2g} cm2/g, which is no basis for its map. Check their "
                "centre_px, as [row, col], and their mg_ml; or mark larger or stronger ones."
            )
    return matrix


def warn_of_vials(
    per_mm: Array, matrix: Array, vials: Sequence[Vial], names: Sequence[str], where: str
) -> None:
    """By least squares on their means, so whatever the solver. `where` names the slice."""
    if not vials:
        return
    means, errors = _means(per_mm, vials)
    inverse = np.linalg.pinv(matrix)
    found = inverse @ means
    brightness = np.linalg.norm(means, axis=0)
    # A vial of air has no attenuation of its own to be judged by.
    scale = np.maximum(brightness, max(np.median(brightness), np.linalg.norm(matrix, axis=0).min()))
    if spare_bins := len(matrix) - len(names):
        misfit = np.linalg.norm(means - matrix @ found, axis=0)
        allowed = np.maximum(_MOST_MISFIT * scale, _SIGMAS * np.sqrt(np.mean(errors**2, axis=0)))
        worst = int((misfit / allowed).argmax())
        if misfit[worst] > np.sqrt(spare_bins) * allowed[worst]:
            _warn(
                f"The matrix does not fit the images{where}: no mixture of its materials comes "
                f"within {misfit[worst] / scale[worst]:.1%} of the vial {vials[worst].name}. Check "
                "the order of the bins and the materials, or measure it with `matrix: vials`."
            )
    stated = np.transpose([vial.g_ml for vial in vials])
    size = np.abs(np.nan_to_num(stated))
    limits = (
        _OF_ITS_VALUE * size,
        _OF_THE_LARGEST * size.max(axis=1, keepdims=True),
        _OF_ITS_ATTENUATION * scale / np.linalg.norm(matrix, axis=0)[:, None],
        _SIGMAS * np.sqrt(inverse**2 @ errors**2),
    )
    excess = np.nan_to_num(np.abs(found - stated) / np.max(np.broadcast_arrays(*limits), axis=0))
    if far := sorted(map(tuple, np.argwhere(excess > 1)), key=lambda at: -excess[at]):
        readings = "; ".join(
            f"{vials[v].name} reads {MG * found[m, v]:.4g} mg/ml of {names[m]} for "
            f"{MG * stated[m, v]:g}"
            for m, v in far[:3]
        )
        more = f"; and {len(far) - 3} more" if len(far) > 3 else ""
        _warn(
            f"The vials are far from their stated values{where}: {readings}{more}. Check the "
            "matrix, the order of the bins, and each vial's centre_px and mg_ml."
            + (" If they hold that in another slice, name it as `vial_slice`." if where else "")
        )


def _means(per_mm: Array, vials: Sequence[Vial]) -> tuple[Array, Array]:
    """(bin, vial), and their standard errors."""
    pixels = [per_mm[:, vial.mask].astype(np.float64) for vial in vials]
    samples = [max(own.shape[1] / _PIXELS_A_SAMPLE, 1) for own in pixels]
    spreads = np.transpose([own.std(axis=1) for own in pixels])
    return np.transpose([own.mean(axis=1) for own in pixels]), spreads / np.sqrt(samples)


def _tell_apart(contents: Array) -> bool:
    """Of (vial, material)."""
    largest = np.abs(contents).max(axis=0, initial=0)
    if not largest.all():
        return False
    return bool(np.linalg.matrix_rank(contents / largest, _LEAST_SINGULAR_VALUE) == len(largest))


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
