"""The `phantom` config group."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msctbench import checks
from msctbench.bench.problems import anatomy
from msctbench.errors import InputError
from msctbench.files.formats.arrays import Labelled
from msctbench.files.spec import Folder, mapping
from msctbench.files.specs.scanner_spec import build_materials
from msctbench.simulation.breast import breast_phantom
from msctbench.simulation.case import TRACKS
from msctbench.simulation.ellipses import random_ellipses
from msctbench.simulation.phantom import Phantom, phantom_from_shapes
from msctbench.simulation.pixels import PixelPhantom
from msctbench.simulation.torso import torso_phantom

# Any phantom may have these. The spectrum and geometry groups read the last three.
_COMMON_KEYS = ("name", "track", "basis", "basis_pair", "field_mm")
_TORSO_KEYS = ("variant", "split", "patient", "seed", "level", "phase")


def track_of(given: Mapping[str, Any]) -> str:
    return checks.choice("phantom.track", given.get("track") or TRACKS[0], TRACKS)


def build_phantom(given: Any, folder: Folder, volume: bool = False) -> Phantom:
    """`volume` says that the scan is a cone beam's."""

    def read(keys: tuple[str, ...], needs: list[str]) -> dict[str, Any]:
        return mapping("phantom", given, (*keys, *_COMMON_KEYS), needs)

    present = given if isinstance(given, Mapping) else {}
    if "inserts" in present:
        spec = read(("seed", "inserts", "tissues"), ["seed", "inserts"])
        return phantom_from_shapes(
            random_ellipses(spec["seed"], spec["inserts"], spec.get("tissues", False))
        )
    if "maps" in present:
        spec = read(("maps", "axes", "materials", "path"), ["materials"])
        axes = ("material", "row", "col")
        maps = Labelled(folder, "phantom", spec["maps"], axes, {"axes": spec.get("axes", axes)})
        if maps.slices > 1 and not volume:
            raise InputError(
                "The phantom has several slices. Save the one you want on its own, or choose "
                "geometry=cone."
            )
        slices = [maps.read(index) for index in range(maps.slices)]
        densities = np.stack(slices, axis=1) if maps.slices > 1 else slices[0]
        return PixelPhantom(densities, build_materials(folder, spec["materials"]))
    if "variant" in present:
        spec = read(_TORSO_KEYS, ["variant", "split", "patient", "seed"])
        options = {key: spec[key] for key in ("variant", "level", "phase") if key in spec}
        return torso_phantom(*anatomy.split_and_number(spec), spec["seed"], volume, **options)
    if "shapes" not in present and track_of(present) == "anatomy":
        return anatomy.build_anatomy(read(anatomy.KEYS, ["seed"]), folder, volume)
    if track_of(present) == "breast":
        return breast_phantom(read(("seed",), ["seed"])["seed"])
    spec = read(("shapes", "materials"), ["shapes"])
    return phantom_from_shapes(spec["shapes"], spec.get("materials", ()))
