"""Speed for each unit of work at other sizes and shapes, and against the arithmetic peak."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import peak
from timing import Row, at_most, case, ms, side_by_side

import msctbench as mb
from msctbench.projection.geometry import even_angles_deg, paper_geometry
from msctbench.projection.projector import Projector

_EXP_OPERATIONS = 15  # of one exponential, as the kernel computes it


def _crossings(projector: Projector) -> float:
    """A ray crosses |cos θ| + |sin θ| pixel borders in each pixel's length."""
    geometry: Any = projector.geometry
    theta = np.radians(geometry.lines()[0])
    return float(
        (projector.path_lengths_mm * (abs(np.cos(theta)) + abs(np.sin(theta)))).sum()
        / geometry.pixel_mm
    )


def _pair(geometry: Any, channels: int) -> tuple[Any, float]:
    """A projector pair, and its operations: a multiply and an add, each way."""
    projector, x = (
        Projector(geometry),
        np.ones((channels, geometry.size, geometry.size), np.float32),
    )
    return lambda: projector.adjoint(projector.forward(x)), 4 * channels * _crossings(projector)


def _spectral(overrides: tuple[str, ...], kind: str = "fast") -> tuple[Any, float]:
    found = case(*overrides)
    problem, model = mb.Problem(found.scan), found.scan.model
    z, term, m, b = (
        problem.project(found.truth),
        problem.term("poisson"),
        len(found.truth),
        model.bins,
    )
    function, sums = {
        "fast": (functools.partial(term.newton_step, z, frozen=True), b),
        "full": (functools.partial(term.newton_step, z), b * (m + 1)),
        "surrogate": (functools.partial(term.surrogate, z), 2 * b + m * (m + 3) / 2),
    }[kind]
    return function, z[0].size * model.spectra.any(axis=0).sum() * (
        2 * (m + sums) + _EXP_OPERATIONS
    )


def _slowdowns(
    usual: tuple[Any, float], others: dict[str, tuple[Any, float]], rounds: int = 3
) -> dict[str, float]:
    base, *seconds = side_by_side(rounds, usual[0], *(function for function, _ in others.values()))
    return {
        name: (own / work) / (base / usual[1])
        for (name, (_, work)), own in zip(others.items(), seconds, strict=True)
    }


def sizes() -> Iterator[Row]:
    usual = _pair(paper_geometry(), 3)
    (growth,) = _slowdowns(usual, {"": _pair(paper_geometry(1024), 3)}).values()
    yield at_most("Time a ray-pixel crossing, 1024² over 256²", 1.5, growth, "projector pair")
    shapes = {f"{n} material{'s' * (n > 1)}": _pair(paper_geometry(), n) for n in (1, 2, 5, 7)}
    shapes |= {f"{size}²": _pair(paper_geometry(size), 3) for size in (101, 333)}
    shapes["61 views"] = _pair(case("geometry=sparse_view").scan.geometry, 3)
    shapes["offset detector"] = _pair(mb.ParallelBeam(256, 1, even_angles_deg(725), 362, 1, 0.3), 3)
    shapes["no symmetry"] = _pair(
        mb.ParallelBeam(256, 1, even_angles_deg(725, 180, 0.1), 362, 1, 0.3), 3
    )
    five = "spectrum.materials=[iodine,gadolinium,water,bone,tantalum]"
    models = {
        "2 materials in 2 bins": _spectral(("spectrum=two_bins",)),
        "3 in 8": _spectral(("spectrum=eight_bins",)),
        "5 in 8": _spectral(("spectrum=eight_bins", five)),
    }
    for name, found in (
        ("Projector", _slowdowns(usual, shapes)),
        ("Spectral kernel", _slowdowns(_spectral(()), models)),
    ):
        detail = ", ".join(f"{key} {value:.2f}" for key, value in found.items())
        yield at_most(
            f"{name}, time a unit of work over the paper's problem's",
            2,
            max(found.values()),
            detail,
        )


def arithmetic() -> Iterator[Row]:
    kernels = {"Projector pair": _pair(paper_geometry(), 3)}
    kernels |= {
        f"Spectral kernel of {name}": _spectral((), kind)
        for name, kind in (("CP-fast", "fast"), ("CP-full", "full"), ("Mechlem2018", "surrogate"))
    }
    burns = [functools.partial(peak.burn, length) for length in peak.LENGTHS]
    most = max(burn() / own for burn, own in zip(burns, side_by_side(3, *burns), strict=True))
    seconds = side_by_side(3, *(function for function, _ in kernels.values()))
    for (name, (_, work)), own in zip(kernels.items(), seconds, strict=True):
        measured = f"{work / own / most:.0%} of {most / 1e9:.0f} GFLOP/s ({ms(own)})"
        yield Row(f"{name}, share of the arithmetic peak", "", measured, "")
