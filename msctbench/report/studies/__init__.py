"""The tables, figures and findings of each kind of study."""
