"""Classical time-series models on JAX."""

from tsjax import datasets, stats
from tsjax.fitting.bfgs import bfgs
from tsjax.fitting.fit import fit
from tsjax.fitting.reporting import FitWarning
from tsjax.fitting.result import Fit
from tsjax.models.arfima import ARFIMA, ARFIMAParams
from tsjax.models.arima import ARIMA, ARIMAParams
from tsjax.models.base import Model
from tsjax.models.garch import APARCH, DCC, EGARCH, GARCH, GJRGARCH, DCCParams, GARCHParams
from tsjax.models.results import Filtered, Forecast
from tsjax.models.status import Status
from tsjax.models.threshold import STAR, TAR, STARParams, TARParams
from tsjax.models.var import VAR, VECM, Identification, VARParams, VECMParams

__all__ = [
    "APARCH",
    "ARFIMA",
    "ARIMA",
    "DCC",
    "EGARCH",
    "GARCH",
    "GJRGARCH",
    "STAR",
    "TAR",
    "VAR",
    "VECM",
    "ARFIMAParams",
    "ARIMAParams",
    "DCCParams",
    "Filtered",
    "Fit",
    "FitWarning",
    "Forecast",
    "GARCHParams",
    "Identification",
    "Model",
    "STARParams",
    "Status",
    "TARParams",
    "VARParams",
    "VECMParams",
    "bfgs",
    "datasets",
    "fit",
    "stats",
]
