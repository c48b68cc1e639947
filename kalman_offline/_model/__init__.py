"""The model: its validation, its prior, its sampling from continuous time, and its parameters."""
