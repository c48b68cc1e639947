"""Times: `stamps` reads and spells them, and `clock` turns their intervals into steps.

An array of times has the shape (rows, 3), and NaN in the row of a cell that is no time. The first
two columns are to be added, so that nanoseconds since 1970 keep every digit: the first is exact,
and only the second has been rounded. Dates are seconds since 1970, in UTC if they have a zone. The
third column is then that zone, in seconds east of Greenwich, and otherwise 0.
"""
