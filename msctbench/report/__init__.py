"""Figures, tables and the HTML page, drawn from the store alone.

`runs`, `selection` and `tracks` read and sort the runs. `tables/` and `figures/` work on those, and
`analysis` holds what they share. `page/`, `studies/` and `mlflow_ui/` put them together, and
`outputs` says which files a report or a study gets.
"""
