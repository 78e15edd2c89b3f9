"""The sandwich, replicates and intervals."""
