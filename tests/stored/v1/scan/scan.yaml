# From `msctbench simulate`. Paths are relative to this file; docs/own-data.md lists every key.
# Known materials need no `attenuation`, and `truth` is only for scoring.
format_version: 1
axes: [bin, view, detector]
geometry: {type: parallel, size: 8, pixel_mm: 32.0, views: 23, detectors: 11, detector_mm: 36.20386719675123,
  offset_mm: 0.0, arc_deg: 180.0, start_deg: 0.0}
materials: [iodine, water]
counts: counts.npy
truth: truth.npy
spectra: spectra.csv
attenuation: attenuation.csv
