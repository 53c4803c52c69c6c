# Photon-counting images of a mouse and three vials, by Di Trapani, Brombal and Brun (2022). The
# images are in github.com/francescobrun/mr-bmd (Apache-2.0); put them beside this file, with a
# matrix.csv that has a row a bin and the columns water, iodine, barium and gadolinium.
images: [bin1_slice0194.tif, bin2_slice0194.tif, bin3_slice0194.tif, bin4_slice0194.tif,
         bin5_slice0194.tif, bin6_slice0194.tif, bin7_slice0194.tif, bin8_slice0194.tif]
divide_by: 0.0453
unit: 1/cm
matrix: {file: matrix.csv, unit: cm2/g}
materials: [water, iodine, barium, gadolinium]
vials:
  - {name: iodine, centre_px: [316, 133], radius_px: 40}
  - {name: barium, centre_px: [453, 172], radius_px: 40}
  - {name: gadolinium, centre_px: [517, 296], radius_px: 40}
