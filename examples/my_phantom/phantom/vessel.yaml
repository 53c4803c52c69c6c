name: vessel
materials: [{name: saline, mixture: {water: 0.991, NaCl: 0.009}}]  # only for mixtures
shapes:
  - {name: body, shape: ellipse, size_mm: [200, 150], g_ml: {saline: 1}, roi: true}
  - {name: artery, shape: ellipse, centre_mm: [40, 10], size_mm: [20, 20], g_ml: {iodine: 0.01}, roi: true}
  - {name: vein, shape: ellipse, centre_mm: [0, -30], size_mm: [24, 24], g_ml: {gadolinium: 0.01}, roi: true}
  - {shape: rectangle, centre_mm: [-60, 20], size_mm: [6, 30], angle_deg: 10, replaces: body,
     g_ml: {bone: 1.6}, repeat: {count: 3, step_mm: [14, 0]}}
