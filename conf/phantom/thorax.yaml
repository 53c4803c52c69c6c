# A small chest: fat, muscle, lungs and bone, with iodine in the left heart and aorta, and gadolinium
# in the right heart and a nodule. Only the two agents are basis materials.
name: thorax
shapes:
  - {name: fat, shape: ellipse, size_mm: [244, 176], g_ml: {adipose: 0.95}}
  - {name: muscle, shape: ellipse, size_mm: [228, 160], replaces: fat, g_ml: {soft_tissue: 1.05}, roi: true}
  - {name: right_lung, shape: ellipse, centre_mm: [-62, 0], size_mm: [60, 100], angle_deg: -8, replaces: muscle, g_ml: {lung: 0.26}, roi: true}
  - {name: left_lung, shape: ellipse, centre_mm: [68, -3], size_mm: [52, 92], angle_deg: 8, replaces: muscle, g_ml: {lung: 0.26}}
  - {name: heart, shape: ellipse, centre_mm: [5, 24], size_mm: [66, 60], angle_deg: 20, replaces: muscle, g_ml: {blood: 1.06}}
  - {name: left_ventricle, shape: ellipse, centre_mm: [17, 21], size_mm: [28, 38], angle_deg: -20, g_ml: {iodine: 0.01}, roi: true}
  - {name: right_ventricle, shape: ellipse, centre_mm: [-12, 26], size_mm: [22, 36], angle_deg: -10, g_ml: {gadolinium: 0.01}, roi: true}
  - {name: aorta, shape: ellipse, centre_mm: [20, -24], size_mm: [20, 20], replaces: muscle, g_ml: {blood: 1.06, iodine: 0.012}, roi: true}
  - {name: nodule, shape: ellipse, centre_mm: [-66, -16], size_mm: [14, 14], replaces: right_lung, g_ml: {soft_tissue: 1.05, gadolinium: 0.008}, roi: true}
  - {name: vertebra, shape: ellipse, centre_mm: [0, -47], size_mm: [32, 28], replaces: muscle, g_ml: {bone: 1.6}}
  - {name: marrow, shape: ellipse, centre_mm: [0, -47], size_mm: [25, 21], replaces: vertebra, g_ml: {bone: 0.35, soft_tissue: 0.8}}
  - {shape: rectangle, centre_mm: [0, -69], size_mm: [6, 13], replaces: muscle, g_ml: {bone: 1.6}}
  - {shape: ellipse, centre_mm: [0, 69], size_mm: [26, 9], replaces: muscle, g_ml: {bone: 1.4}}
  - {shape: ellipse, centre_mm: [-103, 0], size_mm: [7, 16], repeat: {count: 2, step_mm: [206, 0]}, replaces: muscle, g_ml: {bone: 1.6}}
  - {shape: ellipse, centre_mm: [-56, 60], size_mm: [16, 7], angle_deg: 22, repeat: {count: 2, step_mm: [112, -120]}, replaces: muscle, g_ml: {bone: 1.6}}
  - {shape: ellipse, centre_mm: [56, 60], size_mm: [16, 7], angle_deg: -22, repeat: {count: 2, step_mm: [-112, -120]}, replaces: muscle, g_ml: {bone: 1.6}}
