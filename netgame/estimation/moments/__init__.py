"""The moment conditions."""
