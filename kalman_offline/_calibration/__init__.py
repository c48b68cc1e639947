"""Hold a model against recorded data: fit its noises, and check it."""
