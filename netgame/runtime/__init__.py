"""Where work runs: threads, processes, clusters, and progress."""
