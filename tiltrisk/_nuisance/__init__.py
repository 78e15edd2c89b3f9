"""The working models: their designs, the solver that fits them, smooths and learners."""
