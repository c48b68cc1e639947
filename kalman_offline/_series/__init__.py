"""From rows of data to estimates: keys and times become the model's steps. Arrays only; no files.

    Batch  --steps.to_rows-->  Rows  --filtering.filter_rows-->  Estimates  --results-->  columns
                                 `--recording.record-->  Recording, for `fit` and `check`

`kalman run` makes each `Batch` from a chunk of its file, and `estimate` from a table in memory
(`tables`). Both feed it to a `stream.Stream`, which remembers every series between batches.
"""
