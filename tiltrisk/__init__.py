"""Sensitivity analysis for the performance of a prediction model in a new population."""

from . import datasets, gmm
from ._data.stacking import stack_samples
from ._designs.target_summary import TargetSummary
from ._output.bounds import Bounds
from ._output.diagnostics import Diagnostics
from ._output.report import Report
from ._output.results import TiltRiskResults, load_results
from ._output.site_benchmarks import SiteBenchmarks
from ._output.subgroups import SubgroupResults, SubgroupTables
from ._output.table_one import TableOne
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
    "Bounds",
    "Diagnostics",
    "EstimationError",
    "FormulaError",
    "InputError",
    "NotAvailableError",
    "PositivityError",
    "Report",
    "SiteBenchmarks",
    "SubgroupResults",
    "SubgroupTables",
    "TableOne",
    "TargetSummary",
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
