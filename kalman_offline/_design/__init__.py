"""From a model to a schedule and its file."""
