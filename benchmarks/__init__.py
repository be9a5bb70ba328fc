"""Speed, as a ratio to a peer in the same run. docs/benchmarks.md holds the current results."""
