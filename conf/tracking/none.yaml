# Print the results and store nothing.
defaults: [default, _self_]
enabled: false
