"""The steps of `estimate`: plan the columns, fit them, and tabulate the results."""
