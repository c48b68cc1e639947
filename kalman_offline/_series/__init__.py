"""From rows of data to estimates: keys and times become the model's steps. Arrays only; no files.

    Batch         cells, from a chunk of a file or from a table in memory (`tables`)
      | cleaning    read the times (`times`), take out bad rows, sort
      | advancing   admit rows (`service`), give each its step (`steps`), unwrap `angles`
    Rows  --recording-->  Recording, for `fit` and `check`
      | filtering   with stored `gains` or a row's own `matrices`; then `smoothing`, `forecasting`
    Estimates  --results-->  columns

`stream.Stream` runs those stages for `kalman run`, `estimate` and `Estimator`, and remembers every
series between batches.
"""
