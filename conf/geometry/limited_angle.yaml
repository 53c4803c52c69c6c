# 120° at the full angular density.
defaults: [full, _self_]
name: limited_angle
arc_deg: 120.0
view_fraction: 0.6667
