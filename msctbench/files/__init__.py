"""Users' scans and tables, in and out."""
