"""Sensitivity analysis for the performance of a prediction model in a new population."""

from . import datasets, gmm
from ._analyses.bounds import Bounds
from ._analyses.distribution import EtaDistribution
from ._analyses.fit.diagnostics import Diagnostics
from ._analyses.fit.results import TiltRiskResults, load_results
from ._analyses.fit.tipping import TippingPoint
from ._analyses.forecast.backtest import Backtest
from ._analyses.forecast.forecasting import Forecast
from ._analyses.forecast.recalibration import Recalibration
from ._analyses.ordinary import validate
from ._analyses.report.page import Report
from ._analyses.rivals import Comparison
from ._analyses.site_benchmarks import SiteBenchmarks
from ._analyses.subgroups import SubgroupResults
from ._analyses.table_one import TableOne
from ._analyses.validation import SubgroupTables, ValidationTable
from ._data.stacking import stack_samples
from ._inputs.target_summary import TargetSummary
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
    "Backtest",
    "Bounds",
    "Comparison",
    "Diagnostics",
    "EstimationError",
    "EtaDistribution",
    "Forecast",
    "FormulaError",
    "InputError",
    "NotAvailableError",
    "PositivityError",
    "Recalibration",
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
    "validate",
]
