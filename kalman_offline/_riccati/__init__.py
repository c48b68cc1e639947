"""The square-root Riccati recursion: compiled (in c/), and in NumPy (step.py and reference.py)."""
