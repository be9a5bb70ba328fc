"""Counterfactuals that start from the fitted network. docs/method.md has the equations."""
