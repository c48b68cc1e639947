"""What a schedule is, and how it is read from its file."""
