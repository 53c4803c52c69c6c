# The original scanner, from the three .mat files of github.com/SimonRit/OneStepSpectralCT.
name: mory
path: ??? # the folder that holds them
materials: [iodine, gadolinium, water]
tube:
  file: ${spectrum.path}/incidentSpectrum.mat
  energies: {start: 1, step: 1}
detector:
  file: ${spectrum.path}/detectorResponse.mat
  axes: [detected, incident]
  incident: {start: 1, step: 1}
  detected: {start: 1, step: 1}
attenuation:
  file: ${spectrum.path}/materialAttenuations.mat
  energies: {start: 1, step: 1}
  unit: 1/mm
  density_g_ml: [4.933, 7.9, 1.0]
thresholds_kev: [29.5, 50.5, 61.5, 71.5, 82.5]
switching: false
miscalibration: {kvp: 0.0, aluminium_mm: 0.0, threshold_kev: 0.0}
