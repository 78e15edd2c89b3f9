"""From working models to the estimated population and its measures. Start at equations.py."""
