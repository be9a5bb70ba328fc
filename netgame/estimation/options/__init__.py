"""What goes with what. One table gives the defaults, the refusals, the unused keys and the remedies."""
