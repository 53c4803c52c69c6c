# A body of water with random elliptic inserts. Seeds from 1000 up are kept for the `tune` study.
name: ellipses
seed: ${seed}
inserts: 12
tissues: false # true puts in bone, lung and fat
