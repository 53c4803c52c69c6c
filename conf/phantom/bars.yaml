# Resolution bars in water: groups of four, 8 to 1.5 mm wide, of iodine, gadolinium and denser water.
name: bars
shapes:
  - {name: water, shape: ellipse, size_mm: [220, 200], g_ml: {water: 1}, roi: true}
  - {name: iodine_bar, shape: rectangle, centre_mm: [-78.30, 40], size_mm: [8, 28], repeat: {count: 4, step_mm: [16, 0]}, g_ml: {iodine: 0.015}, roi: true}
  - {shape: rectangle, centre_mm: [-10.80, 40], size_mm: [5, 28], repeat: {count: 4, step_mm: [10, 0]}, g_ml: {iodine: 0.015}}
  - {shape: rectangle, centre_mm: [36.20, 40], size_mm: [3, 28], repeat: {count: 4, step_mm: [6, 0]}, g_ml: {iodine: 0.015}}
  - {shape: rectangle, centre_mm: [69.45, 40], size_mm: [1.5, 28], repeat: {count: 4, step_mm: [3, 0]}, g_ml: {iodine: 0.015}}
  - {name: gadolinium_bar, shape: rectangle, centre_mm: [-78.30, 0], size_mm: [8, 28], repeat: {count: 4, step_mm: [16, 0]}, g_ml: {gadolinium: 0.015}, roi: true}
  - {shape: rectangle, centre_mm: [-10.80, 0], size_mm: [5, 28], repeat: {count: 4, step_mm: [10, 0]}, g_ml: {gadolinium: 0.015}}
  - {shape: rectangle, centre_mm: [36.20, 0], size_mm: [3, 28], repeat: {count: 4, step_mm: [6, 0]}, g_ml: {gadolinium: 0.015}}
  - {shape: rectangle, centre_mm: [69.45, 0], size_mm: [1.5, 28], repeat: {count: 4, step_mm: [3, 0]}, g_ml: {gadolinium: 0.015}}
  - {name: water_bar, shape: rectangle, centre_mm: [-78.30, -40], size_mm: [8, 28], repeat: {count: 4, step_mm: [16, 0]}, g_ml: {water: 0.3}, roi: true}
  - {shape: rectangle, centre_mm: [-10.80, -40], size_mm: [5, 28], repeat: {count: 4, step_mm: [10, 0]}, g_ml: {water: 0.3}}
  - {shape: rectangle, centre_mm: [36.20, -40], size_mm: [3, 28], repeat: {count: 4, step_mm: [6, 0]}, g_ml: {water: 0.3}}
  - {shape: rectangle, centre_mm: [69.45, -40], size_mm: [1.5, 28], repeat: {count: 4, step_mm: [3, 0]}, g_ml: {water: 0.3}}
