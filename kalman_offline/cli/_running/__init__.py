"""The work of `kalman run`: `loop` reads, feeds and writes; `state` and `picture` are its files."""
