"""Methods that need no search: the baselines, Theta and direct regressions."""

from tsjax.models.simple.baselines import BaselineParams, Drift, Mean, Naive, SeasonalNaive
from tsjax.models.simple.direct import DirectAR, DirectARParams
from tsjax.models.simple.theta import Theta, ThetaParams

__all__ = [
    "BaselineParams",
    "DirectAR",
    "DirectARParams",
    "Drift",
    "Mean",
    "Naive",
    "SeasonalNaive",
    "Theta",
    "ThetaParams",
]
