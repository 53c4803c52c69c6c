# From `msctbench simulate`. Paths are relative to this file; docs/reference/scan-files.md lists
# every key. Known materials need no `attenuation`, and `truth` is only for scoring.
format_version: 1
axes: [bin, view, row, detector]
geometry: {type: cone, views: 14, size: 10, pixel_mm: 25.6, detectors: 15, detector_mm: 49.72693931136765,
  source_origin_mm: 600.0, source_detector_mm: 1100.0, offset_mm: 0.0, slices: 10,
  rows: 15, slice_mm: 25.6, row_mm: 39.77401129943503, row_offset_mm: 0.0, arc_deg: 360.0,
  start_deg: 0.0}
materials: [iodine, gadolinium, water]
counts: counts.npy
spectra: spectra.csv
attenuation: attenuation.csv
