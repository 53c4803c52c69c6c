"""Ellipses and rectangles in mm (x to the right, y up), with exact chords."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.checks import Array
from msctbench.errors import InputError
from msctbench.projection.geometry import Geometry
from msctbench.projection.geometry.poses import centred

KINDS = ("ellipse", "rectangle")
_SAMPLES = 16  # a side, in the pixels that an outline crosses


@dataclass(frozen=True)
class Shape:
    """`size_mm` is the full width and height, before a counter-clockwise turn by `angle_deg`."""

    kind: str
    centre_mm: tuple[float, float]
    size_mm: tuple[float, float]
    angle_deg: float = 0.0

    def __post_init__(self) -> None:
        check_placement(self, KINDS, "two numbers, for x and y", 2)

    def chords_mm(self, angles_deg: Array, t_mm: Array) -> Array:
        """The length inside the shape of each line x cos θ + y sin θ = t."""
        theta, (x, y), (width, height) = np.radians(angles_deg), self.centre_mm, self.size_mm
        distance = np.abs(t_mm - (x * np.cos(theta) + y * np.sin(theta)))
        local = theta - np.radians(self.angle_deg)
        a, b = np.abs(np.cos(local)) * width / 2, np.abs(np.sin(local)) * height / 2
        if self.kind == "ellipse":
            reach = a * a + b * b
            return np.sqrt(np.maximum(reach - distance**2, 0)) * (width * height / 2 / reach)
        # A rectangle's shadow is a trapezoid.
        wide, narrow = np.maximum(a, b), np.maximum(np.minimum(a, b), 1e-7)
        return np.clip(0.5 + (wide - distance) / (2 * narrow), 0, 1) * (width * height / 2 / wide)

    def contains(self, x_mm: Array, y_mm: Array, grown_mm: float = 0.0) -> Array:
        """Whether points lie in the shape, with its half-axes grown (or shrunk) by `grown_mm`."""
        turn = np.radians(self.angle_deg)
        x, y = x_mm - self.centre_mm[0], y_mm - self.centre_mm[1]
        half = np.maximum(np.divide(self.size_mm, 2) + grown_mm, 1e-12)
        u = np.abs(x * np.cos(turn) + y * np.sin(turn)) / half[0]
        v = np.abs(y * np.cos(turn) - x * np.sin(turn)) / half[1]
        return (np.hypot(u, v) if self.kind == "ellipse" else np.maximum(u, v)) < 1

    def coverage(self, geometry: Geometry) -> Array:
        """(row, col): the share of each pixel that the shape covers."""
        x, y = np.broadcast_arrays(*pixel_centres_mm(geometry))
        margin = geometry.pixel_mm * max(self.size_mm) / min(self.size_mm)
        covered = self.contains(x, y, -margin).astype(np.float64)
        outline = self.contains(x, y, margin) & (covered == 0)
        steps = ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5) * geometry.pixel_mm
        xs, ys = x[outline][:, None] + steps, y[outline][:, None]
        covered[outline] = (
            sum(self.contains(xs, ys + step).mean(axis=1) for step in steps) / _SAMPLES
        )
        return covered


def check_placement(shape: Any, kinds: Iterable[str], wanted: str, axes: int) -> None:
    """Check a frozen shape's fields, and make its centre and size tuples of floats."""
    checks.choice("shape", shape.kind, kinds)
    checks.number("angle_deg", shape.angle_deg)
    for name, check in (("centre_mm", checks.number), ("size_mm", checks.positive)):
        given = getattr(shape, name)
        if np.shape(given) != (axes,):
            raise InputError(f"{name} must be {wanted}, not {given!r}.")
        object.__setattr__(shape, name, tuple(check(name, value) for value in given))


def pixel_centres_mm(geometry: Geometry) -> tuple[Array, Array]:
    """x as (1, col) and y as (row, 1)."""
    rows, cols = (centred(length) * geometry.pixel_mm for length in geometry.image_shape[-2:])
    return cols[None, :], -rows[:, None]
