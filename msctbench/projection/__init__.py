"""Geometries, projectors and filtered back-projection."""
