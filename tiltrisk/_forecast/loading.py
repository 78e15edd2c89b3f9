"""The public `load_results`, which opens every kind of saved file."""

import os
from typing import Any

from .._evidence.distribution import EtaDistribution
from .._fit import storage
from .._fit.findings import Findings
from .._fit.results import TiltRiskResults
from .recalibration import Recalibration, RecalibrationRecord
from .result import Forecast, ForecastRecord

_RECORDS: dict[str, type] = {
    "distribution": EtaDistribution,
    "recalibration": RecalibrationRecord,
    "forecast": ForecastRecord,
}


def load_results(path: str | os.PathLike[str]) -> Any:
    """Read a file that a result's ``save`` wrote. No code runs, not even a stored formula.

    Parameters
    ----------
    path : str or path
        The JSON file.

    Returns
    -------
    TiltRiskResults, EtaDistribution, Recalibration or Forecast
        Whichever was saved. What needs the rows of data raises `NotAvailableError`.

    Raises
    ------
    InputError
        If the file is damaged, was not written by tiltrisk, or comes from a newer tiltrisk.

    See Also
    --------
    TiltRiskResults.save, EtaDistribution.save, Recalibration.save, Forecast.save
    """
    record = storage.load(path, _RECORDS)
    if isinstance(record, Findings):
        return TiltRiskResults(record)
    if isinstance(record, RecalibrationRecord):
        return Recalibration(record, None)
    if isinstance(record, ForecastRecord):
        return Forecast(record, None)
    return record
