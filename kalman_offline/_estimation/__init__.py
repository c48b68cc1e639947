"""Estimation that needs both data and covariance arithmetic."""
