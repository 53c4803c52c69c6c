"""Phantoms and noisy scans."""
