"""A picture of each run's result above its truth, which MLflow's UI shows side by side."""

from collections.abc import Mapping, Sequence

import numpy as np

from msctbench.bench.storage.store import Store
from msctbench.bench.storage.tracking import TAG
from msctbench.checks import Array
from msctbench.files.formats.pictures import strip
from msctbench.report.runs import Run
from msctbench.terminal import progress_bar

RESULT = "result"
PICTURED = f"{TAG}pictured"


def log_pictures(store: Store, runs: Sequence[Run]) -> None:
    """All at step 0: the iterates' own steps differ from run to run, so no step shows them all."""
    if not runs:
        return
    with progress_bar("the export of new maps to MLflow", len(runs)) as advance:
        for done, run in enumerate(runs, 1):
            if arrays := run.arrays():
                picture = _picture(arrays)
                store.client.log_image(run.run_id, picture, key=RESULT, step=0, synchronous=True)
            store.client.set_tag(run.run_id, PICTURED, "true")
            advance(done)


def _picture(arrays: Mapping[str, Array]) -> Array:
    """The materials side by side, on the truth's scales. Of a volume, the central slice."""
    rows = [_central(arrays[name]) for name in ("stopped", "truth") if name in arrays]
    return np.vstack([np.asarray(strip(row, rows[-1])) for row in rows])


def _central(images: Array) -> Array:
    return images if images.ndim == 3 else images[:, images.shape[1] // 2]
