"""Sensitivity analysis for the performance of a prediction model in a new population."""

from . import datasets, gmm
from ._analyses.bounds import Bounds
from ._analyses.one_sample import validate
from ._analyses.rivals import Comparison
from ._analyses.table_one import TableOne
from ._analyses.validation import SubgroupTables, ValidationTable
from ._data.stacking import stack_samples
from ._evidence.distribution import EtaDistribution
from ._evidence.meta_analysis import SiteBenchmarks
from ._fit.diagnostics import Diagnostics
from ._fit.results import TiltRiskResults
from ._fit.subgroups import SubgroupResults
from ._fit.tipping import TippingPoint
from ._fit.working_results import WorkingModelResults
from ._forecast.backtest import Backtest
from ._forecast.by_group import SubgroupForecasts
from ._forecast.loading import load_results
from ._forecast.recalibration import Recalibration
from ._forecast.result import Forecast
from ._inputs.target_summary import TargetSummary
from ._monitoring.monitor import Monitor
from ._report.page import Report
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
    "Monitor",
    "NotAvailableError",
    "PositivityError",
    "Recalibration",
    "Report",
    "SiteBenchmarks",
    "SubgroupForecasts",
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
    "WorkingModelResults",
    "__version__",
    "datasets",
    "gmm",
    "load_results",
    "stack_samples",
    "validate",
]
