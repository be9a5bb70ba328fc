"""Types, terms, shocks and payoffs: arrays in, arrays out."""
