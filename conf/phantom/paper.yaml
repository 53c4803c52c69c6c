# The paper's: a square of water with 10 mg/ml squares of iodine and gadolinium.
name: paper
shapes:
  - {name: water, shape: rectangle, size_mm: [192, 192], g_ml: {water: 1}, roi: true}
  - {name: iodine, shape: rectangle, centre_mm: [-48, 48], size_mm: [32, 32], g_ml: {iodine: 0.01}, roi: true}
  - {name: gadolinium, shape: rectangle, centre_mm: [48, -16], size_mm: [32, 32], g_ml: {gadolinium: 0.01}, roi: true}
