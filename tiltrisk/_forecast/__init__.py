"""What to expect in the target, given a distribution of the tilt."""
