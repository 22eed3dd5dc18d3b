"""One row for each model that the shared tests run on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import tsjax as tj


@dataclass(frozen=True)
class Case:
    """A model, and true parameters well inside their domain, by the dotted names of their leaves.

    Leaves that are not named keep the value that `init` gives them on unit noise.
    """

    model: Any
    truth: dict[str, Any]
    columns: int | None = None  # k, for a system
    n_exog: int = 0
    length: int = 500  # enough to recover the parameters
    shifts: bool = True  # whether adding a constant to the data only moves the forecast
    steps: tuple[str, ...] = ()  # leaves in which the likelihood is a step function
    unrecoverable: tuple[str, ...] = ()  # leaves that more data do not pin down


CASES: dict[str, Case] = {
    "garch": Case(
        tj.GARCH(), {"mean": 0.2, "omega": 0.1, "alpha": [0.2], "beta": [0.7]}, length=2000
    ),
    "gjrgarch": Case(
        tj.GJRGARCH(mean=tj.ARIMA((1, 0, 0)), dist="t"),
        {"ar": [0.4], "omega": 0.1, "alpha": [0.1], "gamma": [0.15], "beta": [0.7], "nu": 7.0},
        length=2000,
    ),
    "egarch": Case(
        tj.EGARCH(variance_exog=(1,)),
        {"alpha": [0.3], "gamma": [-0.1], "beta": [0.8], "variance_coefs": [0.2]},
        n_exog=2,
        length=2000,
    ),
    "aparch": Case(
        tj.APARCH(),
        {"omega": 0.1, "alpha": [0.2], "gamma": [0.3], "beta": [0.7], "delta": 1.5},
        length=2000,
    ),
    "dcc": Case(
        tj.DCC(),
        {
            "margins.omega": [0.1, 0.2],
            "margins.alpha": [[0.2], [0.15]],
            "margins.beta": [[0.7], [0.7]],
            "alpha": [0.1],
            "beta": [0.8],
            "correlation": [[1.0, 0.5], [0.5, 1.0]],
        },
        columns=2,
        length=2000,
    ),
}

_STATES = ("initial_level", "initial_trend", "initial_season")
_TREND = {"alpha": 0.4, "beta": 0.15, "initial_level": 50.0, "initial_trend": 0.2}
_WEIGHTS = {"alpha": 0.3, "beta": 0.02, "gamma": 0.2, "phi": 0.9, "initial_level": 100.0}
CASES |= {
    "sarima": Case(
        tj.ARIMA((1, 1, 0), (0, 1, 1), period=4), {"ar": 0.5, "sma": -0.5, "sigma2": 2.0}
    ),
    "regression_arma": Case(
        tj.ARIMA((1, 0, 1)),
        {"ar": 0.6, "ma": 0.3, "sigma2": 0.5, "mean": 3.0, "beta": [1.0, -2.0]},
        n_exog=2,
    ),
    "ses": Case(
        tj.SES(), {"alpha": 0.4, "initial_level": 5.0, "sigma2": 1.0}, unrecoverable=_STATES
    ),
    "holt": Case(tj.Holt(), {**_TREND, "sigma2": 1.0}, unrecoverable=_STATES),
    "holt_winters": Case(
        tj.HoltWinters(4),
        {**_TREND, "gamma": 0.3, "initial_season": [3.0, -1.0, -4.0, 2.0], "sigma2": 1.0},
        unrecoverable=_STATES,
    ),
    "ets": Case(
        tj.ETS("MAdM", period=4),
        {**_WEIGHTS, "initial_trend": 0.5, "initial_season": [1.2, 0.9, 0.8, 1.1], "sigma2": 1e-3},
        shifts=False,
        unrecoverable=(*_STATES, "phi"),
    ),
}

_REGIMES = {"thresholds": [0.2], "intercept": [0.8, -0.8], "ar": [[0.5], [-0.3]]}
CASES |= {
    "threshold": Case(tj.TAR(1), {**_REGIMES, "sigma2": [1.0, 0.5]}, steps=("thresholds",)),
    "smooth_transition": Case(tj.STAR(1), {**_REGIMES, "gamma": 5.0, "sigma2": 0.3}, length=1000),
    "arfima": Case(tj.ARFIMA(1, 0), {"d": 0.3, "ar": [-0.4], "mean": 2.0, "sigma2": 1.5}),
}
