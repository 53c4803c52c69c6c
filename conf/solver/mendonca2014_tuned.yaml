# With the options that the `tune` study found.
defaults: [mendonca2014, _self_]
name: mendonca2014_tuned
