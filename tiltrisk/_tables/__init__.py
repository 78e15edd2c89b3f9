"""Printed tables. Importing this imports part of statsmodels, so it waits until one is wanted."""

from .grid import Grid
from .numbers import grid_labels, number_format
from .report import Report

__all__ = ["Grid", "Report", "grid_labels", "number_format"]
