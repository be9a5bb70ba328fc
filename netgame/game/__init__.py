"""Link probabilities, best responses, equilibria, and drawing networks."""
