"""The rules and files by which a scenario changes a fit's people."""
