"""The shapes that a table of pairs can have, each turned into one row a pair."""
