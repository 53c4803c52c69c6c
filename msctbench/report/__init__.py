"""Figures, tables and the HTML page, drawn from the store alone."""
