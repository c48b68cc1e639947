"""The filter in real numbers, and which of its gains are stored."""
