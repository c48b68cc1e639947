"""Rounding errors, ours and other libraries', against high-precision arithmetic."""
