"""Users' files to validated networks."""
