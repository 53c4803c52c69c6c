# A helix over the whole volume, on a curved detector. It has the views of `cone` in each turn.
defaults: [cone, _self_]
name: helix
curved: true
pitch: 1.0 # the feed of a turn over the beam's height at the axis; negative: downwards
rows: null # null: a quarter of the slices. Each is a slice high at the axis.
arc_deg: null # null: from clear of the volume's one end to clear of the other
rotation: counterclockwise
