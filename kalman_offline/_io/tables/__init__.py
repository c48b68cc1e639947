"""Data files, read and written in chunks of rows.

`reading.open_table` gives a `table.Table` whatever the format, and `choice.choose` finds a model's
columns in it. `writing.open_writer` takes `columns.Column`s to a file or standard output, and
`appending.open_appender` adds them to a file that is already there.
"""
