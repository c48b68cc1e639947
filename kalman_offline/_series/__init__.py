"""A data file through a filter: the work of `kalman run`.

`series` turns each chunk of a table into `Rows`, with the help of `clock` and `stamps`; `filtering`
gives them their `Estimates`; and `run` writes both out. `whole` is for work that needs every row.
`grid` also serves `kalman fit` and `kalman check`.
"""
