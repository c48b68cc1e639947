"""A schedule's filter as one C99 header."""
