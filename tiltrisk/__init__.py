"""Sensitivity analysis for the performance of a prediction model in a new population."""

from . import datasets, gmm
from ._data.stacking import stack_samples
from ._output.diagnostics import Diagnostics
from ._output.results import TiltRiskResults, load_results
from ._output.tipping import TippingPoint
from ._output.validation import ValidationTable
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
