"""Linear algebra that knows no model: covariances, Lyapunov equations and scaling."""
