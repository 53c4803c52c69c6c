"""Projection: `geometry` says what a scanner's rays are, `backends` traces them, `fbp` inverts."""

# These register themselves with the geometries, which know neither of them.
import msctbench.projection.backends
import msctbench.projection.fbp  # noqa: F401
