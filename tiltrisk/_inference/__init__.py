"""Uncertainty: the sampling design, the sandwich, resampling and intervals."""
