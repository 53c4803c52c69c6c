# A twelfth of the views: 61 at size 256.
defaults: [full, _self_]
name: sparse_view
view_fraction: 0.0833
