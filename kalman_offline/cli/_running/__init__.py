"""The work of `kalman run`. Start at `loop`."""
