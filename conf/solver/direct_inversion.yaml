# Each pixel of the bins' images by weighted least squares, and nothing else.
defaults: [image_domain, _self_]
name: direct_inversion
prior: null
