"""Tables in memory. `kinds.as_table` wraps one, and `reading.read_batch` finds its columns."""
