# A scan file in place of a simulation. The noise, spectrum, geometry and simulation groups do not apply.
name: scan
scan: ${phantom.path}
path: ???
slice: 0
