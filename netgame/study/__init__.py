"""Monte Carlo replications, and where they run."""
