"""Guessing the keys for users' files, for `init`."""
