"""What every layer uses: array types, checks of options, notes, progress and workers."""
