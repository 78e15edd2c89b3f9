"""Sensitivity analysis for the performance of a prediction model in a new population."""

from . import datasets, gmm
from ._data.stacking import stack_samples
from ._results.diagnostics import Diagnostics
from ._results.results import TiltRiskResults, load_results
from ._results.tipping import TippingPoint
from ._results.validation import ValidationTable
from ._version import __version__
from .exceptions import (
    EstimationError,
    FormulaError,
    InputError,
    NotAvailableError,
    PositivityError,
    TiltRiskError,
    TiltRiskWarning,
)
from .model import TiltRisk

__all__ = [
    "Diagnostics",
    "EstimationError",
    "FormulaError",
    "InputError",
    "NotAvailableError",
    "PositivityError",
    "TiltRisk",
    "TiltRiskError",
    "TiltRiskResults",
    "TiltRiskWarning",
    "TippingPoint",
    "ValidationTable",
    "__version__",
    "datasets",
    "gmm",
    "load_results",
    "stack_samples",
]
