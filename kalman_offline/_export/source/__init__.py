"""The text of the C source."""
