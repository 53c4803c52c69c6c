"""Intervals for the true mean of a region, from one scan and the maps of any solver."""
