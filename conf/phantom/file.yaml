# Square density maps in g/ml from a file, stretched over the field of view.
name: file
maps: ${phantom.path}
path: ??? # such as maps.npy or maps.mat:phantom
axes: [material, row, col]
materials: [iodine, gadolinium, water]
