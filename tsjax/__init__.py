"""Classical time-series models on JAX."""

from tsjax import datasets, distributed, evaluation, plot, stats
from tsjax.automatic.auto_arima import AutoARIMA, AutoARIMAParams
from tsjax.automatic.auto_ets import AutoETS, AutoETSParams
from tsjax.batching.caching import enable_cache
from tsjax.batching.status import Fault, Status
from tsjax.data.labelled import panel
from tsjax.fitting.bfgs import bfgs
from tsjax.models.arfima import ARFIMA, ARFIMAParams
from tsjax.models.arima import ARIMA, ARIMAParams
from tsjax.models.base import Model
from tsjax.models.garch import APARCH, DCC, EGARCH, GARCH, GJRGARCH, DCCParams, GARCHParams
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization
from tsjax.models.predictions import Filtered, Forecast
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements
from tsjax.models.simple.baselines import BaselineParams, Drift, Mean, Naive, SeasonalNaive
from tsjax.models.simple.direct import DirectAR, DirectARParams
from tsjax.models.simple.theta import Theta, ThetaParams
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
from tsjax.models.threshold import STAR, TAR, STARParams, TARParams
from tsjax.models.trend import TrendCurve, TrendCurveParams
from tsjax.models.units import Units
from tsjax.models.var import VAR, VECM, Identification, VARParams, VECMParams
from tsjax.results.entry import fit
from tsjax.results.fit import Fit
from tsjax.results.reporting import FitWarning
from tsjax.storage import load, save
from tsjax.wrappers.box_cox import BoxCox
from tsjax.wrappers.box_cox_estimation import BoxCoxParams
from tsjax.wrappers.ensemble import Ensemble
from tsjax.wrappers.ensemble_estimation import EnsembleParams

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
    "Fault",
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
    "Objective",
    "Parameterization",
    "Report",
    "Requirements",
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
    "Units",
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
