# As in the paper, the data come from a finer model than the solvers use.
name: realistic
matched: false
sub_rays: 3 # exact rays averaged in each detector
sub_energies: 4 # parts of each 1 keV cell
