"""What decides a result, and what it was computed with."""
