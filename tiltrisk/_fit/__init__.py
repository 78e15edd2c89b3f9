"""A measure along a grid of eta, on which the other analyses build."""
