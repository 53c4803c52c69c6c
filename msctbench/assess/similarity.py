"""PSNR and SSIM of each material, beside the maps that they score."""

import dataclasses

import numpy as np
import pandas as pd

from msctbench.assess import solving
from msctbench.assess.assessment import Assessment
from msctbench.bench.scoring import metrics
from msctbench.report.figures import maps, style
from msctbench.scan import Scan
from msctbench.simulation.case import Case

_COLUMNS = {"psnr_db": "psnr_body", "ssim": "ssim_body", "rel_error": "rel_error"}
_EMPTY = "(empty image)"


def quality(solvers: solving.Solvers, case: Case) -> Assessment:
    """Each solver's PSNR and SSIM within the body, for each material.

    The table ends with the scores of an empty image, which show where the scales begin. In place
    of a solver, a mapping may hold its finished maps.
    """
    case, truth = solving.with_truth(case, "PSNR and SSIM")
    found, notes = solving.maps_of(solvers, case)
    materials = case.scan.materials
    rows = []
    for solver, images in {**found, _EMPTY: np.zeros_like(truth, np.float32)}.items():
        scores = metrics.score(images, case)
        for material in materials:
            own = {key: scores.get(f"{name}/{material}", np.nan) for key, name in _COLUMNS.items()}
            rows.append({"solver": solver, "material": material, **own})
    table = pd.DataFrame(rows)
    voxel_mm = case.scan.geometry.voxel_mm if isinstance(case.scan, Scan) else ()
    strips = maps.strips(found, materials, truth, True, voxel_mm)
    # The errors' strips come last, one a material.
    for place, material in enumerate(materials, len(strips) - len(materials)):
        scored = table[(table["material"] == material) & (table["solver"] != _EMPTY)]
        captions = ["", *map(_caption, scored["psnr_db"], scored["ssim"])]
        strips[place] = dataclasses.replace(strips[place], titles=captions)
    with style.drawing():
        figure = maps.draw(strips, tile=1.7)
    return Assessment("quality", table, figure, notes)


def _caption(psnr_db: float, ssim: float) -> str:
    parts = {f"PSNR {psnr_db:.1f} dB": psnr_db, f"SSIM {ssim:.3f}": ssim}
    return "\n".join(text for text, value in parts.items() if np.isfinite(value))
