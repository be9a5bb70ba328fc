"""What every layer uses: array types, limits, files and escaping."""
