"""The covariance at which a filter settles, or the reason why it does not."""
