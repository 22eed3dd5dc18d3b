"""Classical time-series models on JAX."""

from tsjax import datasets, distributed, evaluation, plot, stats
from tsjax.data.labelled import panel
from tsjax.fitting.bfgs import bfgs
from tsjax.fitting.caching import enable_cache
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
from tsjax.selection.baselines import BaselineParams, Drift, Mean, Naive, SeasonalNaive
from tsjax.selection.direct import DirectAR, DirectARParams
from tsjax.selection.ensemble import Ensemble, EnsembleParams
from tsjax.selection.theta import Theta, ThetaParams
from tsjax.storage import load, save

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
    "BaselineParams",
    "BasicStructural",
    "BoxCox",
    "BoxCoxParams",
    "DCCParams",
    "DirectAR",
    "DirectARParams",
    "Drift",
    "Ensemble",
    "EnsembleParams",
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
    "Mean",
    "Model",
    "Naive",
    "STARParams",
    "SeasonalNaive",
    "Smoothed",
    "SmoothingParams",
    "StateSpace",
    "States",
    "Status",
    "StructuralParams",
    "SystemMatrices",
    "TARParams",
    "Theta",
    "ThetaParams",
    "TrendCurve",
    "TrendCurveParams",
    "VARParams",
    "VECMParams",
    "bfgs",
    "datasets",
    "distributed",
    "enable_cache",
    "evaluation",
    "fit",
    "load",
    "panel",
    "plot",
    "save",
    "stats",
]
