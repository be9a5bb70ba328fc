"""Drawing whole networks person by person, with shocks that may be joined, and measuring them."""
