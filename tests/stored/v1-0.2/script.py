"""A program written against release 0.2. `script.json` is what it printed there."""

import json
import sys

import numpy as np

import msctbench as mb
from msctbench.solvers.cp_tv import CPTV

sys.path.append("my_solver")
from glide import Glide


def error(images, truth):
    return np.linalg.norm(images - truth) / np.linalg.norm(truth)


scan = mb.load_scan("scan/scan.yaml")
truth = np.load("scan/truth.npy")
case = mb.simulate("phantom=cylinder", "geometry.size=16", "noise=none")
found = {"simulate": case.scan.counts.sum(), "regions": len(case.regions)}
found["class error"] = error(mb.reconstruct(scan, Glide, iterations=5).images, truth)
for prior in (mb.TotalVariation(), mb.Huber(), mb.TotalNuclearVariation()):
    result = mb.reconstruct(scan, Glide(iterations=4), prior=prior, strength=2, start="fbp")
    found[type(prior).__name__] = error(result.images, truth)
# Our own solver may be retuned, so only its options and its answer's size are held.
result = mb.reconstruct(scan, CPTV(restore=0.5, relief=1.0, tolerance=0.01), stopping="last")
found["cp_tv"] = round(float(result.stopped_images[-1].sum() / truth[-1].sum()), 1)

result = mb.reconstruct(case.scan, "cp_fast", iterations=6)
scores = mb.score(case, result.images)
found |= {key: scores[key] for key in ("mean_rel_error", "rel_error/water")}
comparison = mb.compare({"glide": Glide(iterations=4)}, [mb.Case(scan, truth)], progress=False)
found["compare"] = comparison.runs["final/mean_rel_error"].sum()
found["ranking"] = len(comparison.ranking) + comparison.images("glide").sum()

cone = mb.ConeBeam(8, 2.0, np.arange(0, 360, 30), 12, 3.0, 60, 100, slices=4, rows=6)
volume = np.arange(256, dtype=np.float32).reshape(1, 4, 8, 8) / 256
found["cone"] = mb.project(cone, volume).sum()
found["cone fbp"] = mb.fbp(cone, mb.project(cone, volume))[0, 1:3, 2:6, 2:6].sum()
plates = np.array([0.1, 0.2, 100.0])[-len(scan.materials) :, None, None] * np.ones((2, 3))
radiograph = mb.Scan(scan.model.expected_counts(plates), mb.Radiograph(2, 3), scan.model)
found["decompose"] = mb.decompose(radiograph).images.sum()
found["exported"] = mb.load_exported("exported.npz").counts.sum()
found["runs"] = mb.load_runs("results")["stopped/mean_rel_error"].sum()
found["histories"] = len(mb.load_histories("results", "runs"))
print(json.dumps({name: float(value) for name, value in found.items()}, indent=1))
