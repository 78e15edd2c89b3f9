"""Where a distribution of the tilt comes from."""
