"""The model: its validation, its sampling from continuous time, and its files."""
