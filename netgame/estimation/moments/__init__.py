"""The smooth moment conditions, and their solver."""
