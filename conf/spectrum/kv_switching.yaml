# The two voltages take turns, view by view, so that each ray has one bin.
defaults: [dual_energy, _self_]
name: kv_switching
switching: true
