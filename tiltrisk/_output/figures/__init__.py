"""Figures, in black and grey. Importing these modules imports matplotlib."""
