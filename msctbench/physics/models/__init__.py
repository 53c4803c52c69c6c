"""The forward model, from line integrals to counts, and the data terms on it."""
