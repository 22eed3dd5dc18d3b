"""Classical time-series models on JAX."""

from tsjax import datasets, evaluation, stats
from tsjax.fitting.bfgs import bfgs
from tsjax.fitting.fit import fit
from tsjax.fitting.reporting import FitWarning
from tsjax.fitting.result import Fit
from tsjax.models.arfima import ARFIMA, ARFIMAParams
from tsjax.models.arima import ARIMA, ARIMAParams
from tsjax.models.base import Model
from tsjax.models.composite import BoxCox, BoxCoxParams, TrendCurve, TrendCurveParams
from tsjax.models.garch import APARCH, DCC, EGARCH, GARCH, GJRGARCH, DCCParams, GARCHParams
from tsjax.models.results import Filtered, Forecast
from tsjax.models.smoothed import Smoothed, States
from tsjax.models.smoothing import ETS, SES, Holt, HoltWinters, SmoothingParams
from tsjax.models.statespace import (
    BasicStructural,
    LocalLevel,
    LocalLinearTrend,
    StateSpace,
    StructuralParams,
    SystemMatrices,
)
from tsjax.models.status import Status
from tsjax.models.threshold import STAR, TAR, STARParams, TARParams
from tsjax.models.var import VAR, VECM, Identification, VARParams, VECMParams
from tsjax.selection.auto_arima import AutoARIMA, AutoARIMAParams
from tsjax.selection.auto_ets import AutoETS, AutoETSParams

__all__ = [
    "APARCH",
    "ARFIMA",
    "ARIMA",
    "DCC",
    "EGARCH",
    "ETS",
    "GARCH",
    "GJRGARCH",
    "SES",
    "STAR",
    "TAR",
    "VAR",
    "VECM",
    "ARFIMAParams",
    "ARIMAParams",
    "AutoARIMA",
    "AutoARIMAParams",
    "AutoETS",
    "AutoETSParams",
    "BasicStructural",
    "BoxCox",
    "BoxCoxParams",
    "DCCParams",
    "Filtered",
    "Fit",
    "FitWarning",
    "Forecast",
    "GARCHParams",
    "Holt",
    "HoltWinters",
    "Identification",
    "LocalLevel",
    "LocalLinearTrend",
    "Model",
    "STARParams",
    "Smoothed",
    "SmoothingParams",
    "StateSpace",
    "States",
    "Status",
    "StructuralParams",
    "SystemMatrices",
    "TARParams",
    "TrendCurve",
    "TrendCurveParams",
    "VARParams",
    "VECMParams",
    "bfgs",
    "datasets",
    "evaluation",
    "fit",
    "stats",
]
