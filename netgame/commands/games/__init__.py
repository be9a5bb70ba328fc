"""The steps of `equilibrium`, `limit` and `simulate`."""
