# Our solver for patients: cp_tv with conservation of volume.
defaults: [cp_tv, _self_]
_target_: msctbench.solvers.cp_tissue.CPTissue
name: cp_tissue
tissue: true
