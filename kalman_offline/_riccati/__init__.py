"""Covariance arithmetic: the square-root recursion and its steady state."""
