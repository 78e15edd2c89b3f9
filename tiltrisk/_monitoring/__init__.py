"""Following a deployed model through time. None of this is in the paper."""
