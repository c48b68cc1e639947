"""Data files, read and written in chunks of rows.

`reading.open_table` gives a `table.Table` whatever the format, `choice.choose` finds a model's
columns in it, and `writing.open_writer` takes `columns.Column`s to a file or standard output.
"""
