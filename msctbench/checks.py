"""Checks on numbers and arrays that users hand in."""

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from msctbench.errors import InputError, unknown
from msctbench.memory import memory_limit

Array = NDArray[Any]


def whole(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if not _is_finite_number(value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {_shown(value)}.")
    return int(value)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """`value` as a float, if it is finite and within the bounds, ends included."""
    if not _is_finite_number(value):
        raise InputError(f"{name} must be a finite number, not {_shown(value)}.")
    if not least <= value <= most:
        bound = f"at least {least:g}" if value < least else f"at most {most:g}"
        raise InputError(f"{name} must be {bound}, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """`value` as a float, if it is finite and above zero."""
    if not _is_finite_number(value) or value <= 0:
        raise InputError(f"{name} must be a positive number, not {_shown(value)}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """`value`, if it is true or false (the string "false" is neither)."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """`value`, if it is one of `known`."""
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise unknown(name, value, known)
    return value


def finite_array(
    name: str, value: Any, axes: tuple[str, ...] | None = None, dtype: DTypeLike = np.float64
) -> Array:
    """`value` as a C-ordered array of finite real numbers, with a dimension for each of `axes`."""
    try:
        given = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if given.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not values of type {given.dtype}.")
    if axes is not None and (given.ndim != len(axes) or given.size == 0):
        raise InputError(f"{name} must have the axes ({', '.join(axes)}), not shape {given.shape}.")
    with np.errstate(over="ignore"):
        array = np.asarray(given, dtype=dtype, order="C")
    bad = ~np.isfinite(array)
    if bad.any():
        first = tuple(int(i) for i in np.argwhere(bad)[0])
        raise InputError(
            f"{name} holds {int(bad.sum())} NaN or infinite values, the first at index {first}. "
            "Replace them with finite numbers."
        )
    return array


def per_material(name: str, value: Any, count: int, zero: bool = True) -> Array:
    """(material,) from one number, or one for each material. None may be negative."""
    array = finite_array(name, value)
    if array.shape not in ((), (count,)) or (array < 0).any() or not (zero or array.all()):
        raise InputError(
            f"{name} must be one {'non-negative' if zero else 'positive'} number, or a list with "
            f"one for each of the {count} materials, not {array.tolist()}."
        )
    return np.broadcast_to(array, count)


def frozen(array: Array) -> Array:
    """A read-only copy, so that neither the caller nor a solver can change it afterwards."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def fits_in_memory(what: str, needed_bytes: float, fix: str) -> None:
    """Refuse work that needs more than the machine, its container or `ulimit` allows."""
    limit = memory_limit()
    if needed_bytes > limit.bytes:
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory, and {limit.set_by} "
            f"{limit.bytes / 1e9:.1f} GB. {fix}"
        )


def _is_finite_number(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.ndim == 0:  # as scalars come out of .npz files
        value = value.item()
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _shown(value: Any) -> str:
    """A number in quotes looks like one, and 0..3 like a range, so say what is wrong with them."""
    if not isinstance(value, str):
        return repr(value)
    if re.fullmatch(r"\s*[+-]?(\d+\.?\d*|\.\d+)\s*", value):
        return f"the text {value!r}. Remove the quotes"
    if span := re.fullmatch(r"(\d{1,9})(?:\.\.+|-|:)(\d{1,9})", value):
        return f"{value!r}. For a sweep, write 'range({span[1]},{int(span[2]) + 1})' and pass -m"
    return repr(value)
