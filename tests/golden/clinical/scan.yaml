# From `msctbench simulate`. Paths are relative to this file; docs/reference/scan-files.md lists
# every key. Known materials need no `attenuation`, and `truth` is only for scoring.
format_version: 1
axes: [bin, view, detector]
geometry: {type: fan, views: 68, size: 24, pixel_mm: 10.666666666666666, detectors: 34,
  detector_mm: 21.109832949183147, source_origin_mm: 570.0, source_detector_mm: 1040.0,
  offset_mm: 0.0, arc_deg: 360.0, start_deg: 0.0}
materials: [iodine, hydroxyapatite, water]
counts: counts.npy
spectra: spectra.csv
attenuation: attenuation.csv
