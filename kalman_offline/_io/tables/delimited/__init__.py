"""CSV and its relatives, as people save them. `read.read_delimited` is the way in."""
