# A quality-assurance cylinder of water: 2 to 15 mg/ml of each agent, a mixture and an air hole.
name: cylinder
shapes:
  - {name: water, shape: ellipse, size_mm: [200, 200], g_ml: {water: 1}, roi: true}
  - {name: iodine_2, shape: ellipse, centre_mm: [-10.8, 61.1], size_mm: [28, 28], g_ml: {iodine: 0.002}, roi: true}
  - {name: iodine_5, shape: ellipse, centre_mm: [-50.8, 35.6], size_mm: [28, 28], g_ml: {iodine: 0.005}, roi: true}
  - {name: iodine_10, shape: ellipse, centre_mm: [-61.1, -10.8], size_mm: [28, 28], g_ml: {iodine: 0.01}, roi: true}
  - {name: iodine_15, shape: ellipse, centre_mm: [-35.6, -50.8], size_mm: [28, 28], g_ml: {iodine: 0.015}, roi: true}
  - {name: gadolinium_2, shape: ellipse, centre_mm: [10.8, -61.1], size_mm: [28, 28], g_ml: {gadolinium: 0.002}, roi: true}
  - {name: gadolinium_5, shape: ellipse, centre_mm: [50.8, -35.6], size_mm: [28, 28], g_ml: {gadolinium: 0.005}, roi: true}
  - {name: gadolinium_10, shape: ellipse, centre_mm: [61.1, 10.8], size_mm: [28, 28], g_ml: {gadolinium: 0.01}, roi: true}
  - {name: gadolinium_15, shape: ellipse, centre_mm: [35.6, 50.8], size_mm: [28, 28], g_ml: {gadolinium: 0.015}, roi: true}
  - {name: mixture, shape: ellipse, centre_mm: [-15, 4], size_mm: [28, 28], g_ml: {iodine: 0.005, gadolinium: 0.005}, roi: true}
  - {name: air, shape: ellipse, centre_mm: [20, -6], size_mm: [16, 16], replaces: water, g_ml: {}}
