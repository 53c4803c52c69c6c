"""Text files and spreadsheets, as rows of numbers with their headers."""
