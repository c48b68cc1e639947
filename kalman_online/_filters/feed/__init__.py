"""What only `kalman_offline` asks of a bank. A reader who embeds the runtime can skip it."""
