"""The least noise that any unbiased method can have, and the scanner that makes it smallest."""
