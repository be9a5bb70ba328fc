"""Covariates of two people, from files or from node columns."""
