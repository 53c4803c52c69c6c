"""The figure of a diagnosis: the sinogram, and what each test saw."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from msctbench.files.atomic import replacing
from msctbench.reconstruction.diagnosis import Diagnosis
from msctbench.report.figures import style
from msctbench.scan import Scan

_COLUMNS = 4
_MOST_IN_LEGEND = 8
_FOUND = "#b2182b"


def write_diagnosis(path: Path, scan: Scan, diagnosis: Diagnosis, overwrite: bool) -> Path:
    drawn = [(verdict.finding, verdict.curves) for verdict in diagnosis.verdicts if verdict.curves]
    columns = min(_COLUMNS, 1 + len(drawn))
    rows = math.ceil((1 + len(drawn)) / columns)
    with style.drawing(), replacing(path, overwrite) as partial, np.errstate(all="ignore"):
        figure = Figure(figsize=(3.5 * columns, 3 * rows + 0.4), layout="constrained")
        found = [finding.name for finding in diagnosis.refined.findings]
        figure.suptitle(f"Found: {', '.join(found)}" if found else "No flaw was found")
        panel = figure.add_subplot(rows, columns, 1)
        sinogram = -scan.log_transmission()[0]
        if sinogram.ndim == 3:
            sinogram = sinogram[:, sinogram.shape[1] // 2]
        figure.colorbar(panel.imshow(sinogram, cmap="gray", aspect="auto"), label="attenuation")
        panel.set(title="bin 1, as given", xlabel="detector cell", ylabel="view")
        for place, (finding, make_curves) in enumerate(drawn, 2):
            curves = make_curves()
            panel = figure.add_subplot(rows, columns, place)
            for label, values in curves.ys.items():
                panel.plot(curves.x, values, label=label, lw=1)
            if 1 < len(curves.ys) <= _MOST_IN_LEGEND:
                panel.legend(fontsize=7)
            panel.set(xlabel=curves.x_label, ylabel=curves.y_label)
            verdict, colour = ("found", _FOUND) if finding.message else ("no warning", "black")
            panel.set_title(f"{finding.name}: {verdict}", color=colour)
        figure.savefig(partial, dpi=110)
    return path
