"""The terms of utility. Each is defined once, and every command picks it up from its file."""
