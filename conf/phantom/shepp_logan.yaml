# Shepp and Logan's head, 120 mm to their unit: a skull, brain, two ventricles of water, and lesions
# that take up contrast agents.
name: shepp_logan
shapes:
  - {name: skull, shape: ellipse, size_mm: [165.6, 220.8], g_ml: {bone: 1.6}}
  - {name: brain, shape: ellipse, centre_mm: [0, -2.2], size_mm: [159, 209.8], replaces: skull, g_ml: {brain: 1.04}, roi: true}
  - {shape: ellipse, centre_mm: [26.4, 0], size_mm: [26.4, 74.4], angle_deg: -18, replaces: brain, g_ml: {water: 1}}
  - {shape: ellipse, centre_mm: [-26.4, 0], size_mm: [38.4, 98.4], angle_deg: 18, replaces: brain, g_ml: {water: 1}}
  - {name: tumour, shape: ellipse, centre_mm: [0, 42], size_mm: [50.4, 60], g_ml: {iodine: 0.008}, roi: true}
  - {shape: ellipse, centre_mm: [0, 12], size_mm: [11, 11], g_ml: {gadolinium: 0.015}}
  - {name: lesion, shape: ellipse, centre_mm: [0, -12], size_mm: [11, 11], g_ml: {gadolinium: 0.015}, roi: true}
  - {shape: ellipse, centre_mm: [-9.6, -72.6], size_mm: [11, 5.5], g_ml: {gadolinium: 0.02}}
  - {shape: ellipse, centre_mm: [0, -72.6], size_mm: [5.5, 5.5], g_ml: {iodine: 0.02}}
  - {shape: ellipse, centre_mm: [7.2, -72.6], size_mm: [5.5, 11], g_ml: {gadolinium: 0.02}}
