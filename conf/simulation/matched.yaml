# The data come from the solvers' own model: same pixels, rays, energies and materials.
name: matched
matched: true
