"""The log-likelihood of θ, its maximum, and what can be said of that."""
