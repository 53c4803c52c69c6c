"""`check_solver`: tells a solver's author what is wrong with it, on a few small problems."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from msctbench.physics.detector import PhotonCounter
from msctbench.physics.materials import material
from msctbench.physics.scanner import Scanner
from msctbench.physics.tube import Tube
from msctbench.projection.geometry import FanBeam, even_angles_deg, paper_geometry
from msctbench.scan import Scan
from msctbench.simulation.ellipses import random_ellipses
from msctbench.simulation.phantom import phantom_from_shapes
from msctbench.simulation.simulate import simulate
from msctbench.solvers.core import loop
from msctbench.solvers.core.contract import Solver
from msctbench.solvers.core.registry import make_solver

_ITERATIONS = 20
_HINTS = {
    "two materials in four bins": "Take sizes from problem.scan, not from the paper's problem.",
    "zero counts": "Zero has no logarithm: use problem.term() or scan.log_transmission().",
    "a fan beam": "If it cannot take one, say so in declines().",
    "kV switching": "If it needs every bin on each ray, set needs_all_bins = True.",
}


def check_solver(solver: str | Solver | type[Solver], **options: Any) -> list[str]:
    """What is wrong with a solver, a sentence for each fault. An empty list means it passed."""
    try:
        method = make_solver(solver, options)
    except Exception as error:
        return [f"It cannot be made with these options; give every option a default. ({error})"]
    method = dataclasses.replace(
        method, iterations=min(method.iterations or _ITERATIONS, _ITERATIONS), seconds=None
    )
    faults = []
    taken = 0
    for name, scan in _problems():
        try:
            if method.declines(scan) is None:
                taken += 1
                found = _fault(method, scan)
            else:
                found = None
        except Exception as error:
            found = f"it raised {type(error).__name__}: {error}"
            if "read-only" in str(error):
                found += ". The scan is shared by all solvers: copy an array before changing it"
        if found:
            faults.append(f"On {name}, {found.rstrip('.')}. {_HINTS.get(name, '')}".strip())
            if name not in _HINTS:  # the other problems would only say the same
                break
    return (
        faults if taken or faults else ["It declines every test problem, so nothing was checked."]
    )


def _fault(solver: Solver, scan: Scan) -> str | None:
    first = loop.run(solver, scan)
    if first.status == loop.DIVERGED:
        return f"it diverged: {first.reason}"
    if not first.residual.relative < 0.95:
        return (
            f"its fit to the data is hardly better than an empty image's after {first.iterations} "
            "iterations. Check the update's sign and step, and that it returns the new images"
        )
    if not np.array_equal(loop.run(solver, scan).images, first.images):
        return (
            "two runs differ. Seed any random numbers, and keep what "
            "changes in the State, not on self"
        )
    return None


def _problems() -> Iterator[tuple[str, Scan]]:
    phantom = phantom_from_shapes(random_ellipses(1000))
    parallel = paper_geometry(32)
    basis = [material(name) for name in ("iodine", "gadolinium", "water")]
    grid = np.arange(1.0, 151)
    tube = Tube(120, filters_mm={"Al": 3.0})
    scanner = Scanner([tube], grid, PhotonCounter(), (30, 51, 62, 72, 83))
    four = dataclasses.replace(scanner, thresholds_kev=(30, 50, 65, 80))
    dual = Scanner([dataclasses.replace(tube, kvp=80), tube], grid)
    fan = FanBeam(32, 8.0, even_angles_deg(92, 360), 46, 16.0, 600.0, 1100.0)
    yield "the basic problem", simulate(phantom, parallel, scanner, basis)[0]
    yield "two materials in four bins", simulate(phantom, paper_geometry(27), four, basis[::2])[0]
    yield (
        "zero counts",
        simulate(phantom, parallel, dataclasses.replace(scanner, dose=0.01), basis)[0],
    )
    yield "a fan beam", simulate(phantom, fan, scanner, basis)[0]
    yield "kV switching", simulate(phantom, parallel, dual, basis[::2], switching=True)[0]
