# A quail's chest at three tube voltages, scanned at the University of Helsinki. The data are in
# github.com/evelyncueva/synergistic_multi_spectral_ct_dTV (MPL-2.0); put them beside this file.
log_sinograms:
  - QuailChestPhantomALow_ct_project_2d.mat
  - QuailChestPhantomAMid_ct_project_2d.mat
  - QuailChestPhantomAHigh_ct_project_2d.mat
variable: CtData/sinogram
axes: [bin, view, detector]
geometry:
  type: fan
  size: 512
  pixel_mm: 0.12
  arc_deg: 360
  detector_mm: 0.2
  source_origin_mm: 252
  source_detector_mm: 420
# The files give the voltages and added filters. The tube's own 0.5 mm of aluminium is assumed.
tube:
  - {kvp: 50, filters_mm: {Al: 0.5}}
  - {kvp: 80, filters_mm: {Al: 1.5}}
  - {kvp: 120, filters_mm: {Al: 0.5, Cu: 0.5}}
detector: integrating
materials: [soft_tissue, bone]
