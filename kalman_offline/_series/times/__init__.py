"""Times: `stamps` reads and spells them, and `clock` turns their intervals into steps.

A time is two floats to be added, so that nanoseconds since 1970 keep every digit. The first is
exact, and only the second has been rounded. An array of times has the shape (rows, 2).
"""
