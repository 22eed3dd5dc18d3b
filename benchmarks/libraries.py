"""Each job as a user of each library would write it. A library is imported only when it runs.

A fitter takes a list of series and returns their log-likelihoods, NaN where there is none. Where
a library's own figure does not compare, a function comes instead, to be called after the timing.
A forecaster takes a list of series and returns (N, HORIZON) point forecasts.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

HORIZON, PERIOD = 18, 12
Panel = list[np.ndarray]

_ORDERS = {"ARIMA(1,1,1)": ((1, 1, 1), (0, 0, 0)), "Airline": ((0, 1, 1), (0, 1, 1))}


def _tsjax_fit(job: str, panel: Panel) -> Any:
    import tsjax as tj

    others = {
        "ETS(A,A,A)": tj.ETS("AAA", PERIOD),
        "GARCH(1,1)": tj.GARCH(mean="zero"),
        "AutoETS": tj.AutoETS(PERIOD),
        "AutoARIMA": tj.AutoARIMA(PERIOD),
    }
    model = tj.ARIMA(*_ORDERS[job], PERIOD) if job in _ORDERS else others[job]
    return tj.fit(model, panel, progress=False)


def _statsforecast_model(job: str, period: int = PERIOD) -> Any:
    from statsforecast import models

    if job in _ORDERS:
        order, seasonal = _ORDERS[job]
        return models.ARIMA(order, period, seasonal, include_mean=False, alias=job)
    if job == "ETS(A,A,A)":
        return models.AutoETS(season_length=period, model="AAA", damped=False)
    return getattr(models, job)(season_length=period)


def _scored_exactly(job: str, y: np.ndarray, coefficients: list[float]) -> Callable[[], float]:
    exact = {"simple_differencing": True, "concentrate_scale": True}
    return lambda: _statsmodels(job, y, **exact).loglike(coefficients)


def _statsforecast_loglik(job: str, y: np.ndarray) -> Any:
    fitted = _statsforecast_model(job).fit(y).model_
    if job in _ORDERS:
        return _scored_exactly(job, y, list(fitted["coef"].values()))
    if job != "ETS(A,A,A)":
        return fitted["loglik"]
    # Its own ETS likelihood leaves the constants out.
    return -len(y) / 2 * (np.log(2 * np.pi * np.mean(fitted["residuals"] ** 2)) + 1)


def statsforecast_frame(jobs: Sequence[str], panel: Panel, period: int, h: int) -> Any:
    """Its forecasts with intervals, on every core, with columns named after the jobs."""
    import pandas as pd
    from statsforecast import StatsForecast

    frame = pd.DataFrame(
        {
            "unique_id": np.repeat(np.arange(len(panel)), [len(y) for y in panel]),
            "ds": np.concatenate([np.arange(len(y)) for y in panel]),
            "y": np.concatenate(panel),
        }
    )
    models = [_statsforecast_model(job, period) for job in jobs]
    runner = StatsForecast(models, freq=1, n_jobs=len(os.sched_getaffinity(0)))
    return runner.forecast(df=frame, h=h, level=[80, 95])


def _statsforecast_forecasts(job: str, panel: Panel) -> np.ndarray:
    means = statsforecast_frame([job], panel, PERIOD, HORIZON)[job]
    return means.to_numpy().reshape(len(panel), HORIZON)


def _statsmodels(job: str, y: np.ndarray, **options: Any) -> Any:
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    if job not in _ORDERS:
        return ETSModel(y, trend="add", seasonal="add", seasonal_periods=PERIOD)
    order, seasonal = _ORDERS[job]
    seasonal = (*seasonal, PERIOD * any(seasonal))
    return SARIMAX(y, order=order, seasonal_order=seasonal, **options)


def _rustima_logliks(job: str, panel: Panel) -> list[Any]:
    import rustima

    order, seasonal = _ORDERS[job]
    seasonal = (*seasonal, PERIOD * any(seasonal))
    fits = rustima.sarimax_batch_fit(panel, order, seasonal, simple_differencing=True)
    return [
        _scored_exactly(job, y, fit["params"][:2]) if "params" in fit else np.nan
        for y, fit in zip(panel, fits, strict=True)
    ]


def _scivol_loglik(_job: str, y: np.ndarray) -> Callable[[], float]:
    from scivol import GARCH, Normal

    omega, alpha, beta = (GARCH(1, 1) + Normal()).fit(y).params

    def from_the_same_start() -> float:
        from scipy.signal import lfilter

        start = np.mean(y**2)
        news = omega + alpha * np.append(start, y[:-1] ** 2)
        variance = lfilter([1], [1, -beta], news, zi=[beta * start])[0]
        return -np.sum(np.log(2 * np.pi * variance) + y**2 / variance) / 2

    return from_the_same_start


def _arch_loglik(_job: str, y: np.ndarray) -> float:
    from arch import arch_model

    return arch_model(y, mean="Zero").fit(disp="off", backcast=np.mean(y**2)).loglikelihood


def _each(one: Callable[[str, np.ndarray], Any]) -> Callable[[str, Panel], list[Any]]:
    def attempt(job: str, y: np.ndarray) -> Any:
        try:
            return one(job, y)
        except (ValueError, RuntimeError, np.linalg.LinAlgError):
            return np.nan

    return lambda job, panel: [attempt(job, y) for y in panel]


FITTERS = {
    "tsjax": lambda job, panel: _tsjax_fit(job, panel).loglik,
    "rustima": _rustima_logliks,
    "statsforecast": _each(_statsforecast_loglik),
    "statsmodels": _each(
        lambda job, y: _statsmodels(job, y, simple_differencing=True).fit(disp=False).llf
    ),
    "scivol": _each(_scivol_loglik),
    "arch": _each(_arch_loglik),
}
FORECASTERS = {
    "tsjax": lambda job, panel: _tsjax_fit(job, panel).forecast(HORIZON).mean,
    "statsforecast": _statsforecast_forecasts,
    "statsmodels": _each(lambda job, y: _statsmodels(job, y).fit(disp=False).forecast(HORIZON)),
}
