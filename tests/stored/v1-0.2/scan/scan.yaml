# From `msctbench simulate`. Paths are relative to this file; docs/reference/scan-files.md lists
# every key. Known materials need no `attenuation`, and `truth` is only for scoring.
format_version: 1
axes: [bin, view, detector]
geometry: {type: fan, views: 48, size: 16, pixel_mm: 16.0, detectors: 23, detector_mm: 31.64441592541578,
  source_origin_mm: 600.0, source_detector_mm: 1100.0, offset_mm: 0.0, arc_deg: 360.0,
  start_deg: 0.0}
materials: [iodine, gadolinium, water]
counts: counts.npy
truth: truth.npy
air:
  file: air.npy
  axes: [bin, detector]
spectra: spectra.csv
attenuation: attenuation.csv
