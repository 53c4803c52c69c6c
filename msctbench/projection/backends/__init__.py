"""What traces a geometry's rays. Every back end gives Siddon's exact intersection lengths, and has
their exact adjoint. They differ in the special cases that they exploit.
"""

from msctbench.compiled import windows
from msctbench.projection.backends import cone_tracer, parallel_tracer
from msctbench.projection.backends.ray_tracer import RayTracer
from msctbench.projection.backends.slice_tracer import SliceTracer
from msctbench.projection.backends.square import on_own_grid
from msctbench.projection.geometry import Beam, ParallelBeam, VolumeBeam
from msctbench.projection.geometry.base import Tracer, tracer_of


@tracer_of.register
def _any_lines(geometry: Beam) -> Tracer:
    return on_own_grid(SliceTracer(geometry), geometry)


@tracer_of.register
def _parallel_lines(geometry: ParallelBeam) -> Tracer:
    if windows.is_quick() and parallel_tracer.suits(geometry):
        return on_own_grid(parallel_tracer.ParallelTracer(geometry), geometry)
    return _any_lines(geometry)


@tracer_of.register
def _volume(geometry: VolumeBeam) -> Tracer:
    return cone_tracer.ConeTracer(geometry) if cone_tracer.suits(geometry) else RayTracer(geometry)
