"""Measures of performance. They read a population, and know nothing of how it was estimated."""
