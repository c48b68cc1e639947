"""What both packages share. `kalman_offline` may import this, and the public names."""
