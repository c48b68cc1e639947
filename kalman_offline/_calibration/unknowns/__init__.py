"""What a fit looks for, as a vector θ: whole covariances, or the parameters of a function."""
