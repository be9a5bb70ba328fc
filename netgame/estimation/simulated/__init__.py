"""Simulated moments, for returned links, unequal people and a cap on names. This goes beyond the paper."""
