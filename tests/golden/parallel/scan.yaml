# From `msctbench simulate`. Paths are relative to this file; docs/reference/scan-files.md lists
# every key. Known materials need no `attenuation`, and `truth` is only for scoring.
format_version: 1
axes: [bin, view, detector]
geometry: {type: parallel, views: 68, size: 24, pixel_mm: 10.666666666666666, detectors: 34,
  detector_mm: 10.970868847500373, offset_mm: 0.0, arc_deg: 180.0, start_deg: 0.0}
materials: [iodine, gadolinium, water]
counts: counts.npy
truth: truth.npy
spectra: spectra.csv
attenuation: attenuation.csv
