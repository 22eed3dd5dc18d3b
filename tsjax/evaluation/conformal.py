"""Split conformal intervals (Vovk, Gammerman and Shafer, 2005) from a backtest's errors."""

import dataclasses
import math

import numpy as np

from tsjax.data.arguments import Levels, check_levels
from tsjax.data.labels import Labels, labels_of, match_ids
from tsjax.models.predictions import Forecast


def calibrate(
    forecast: Forecast,
    errors: np.ndarray,
    variances: np.ndarray,
    labels: Labels,
    level: Levels,
    pool: bool,
) -> Forecast:
    """See `Backtest.calibrate`; `errors` and their model's `variances` are (N, W, h, ...)."""
    if not isinstance(forecast, Forecast):
        raise ValueError(f"Pass the result of fit.forecast(h), not a {type(forecast).__name__}.")
    levels = check_levels(tuple(forecast.lower) if level is None else level)
    if not levels:
        raise ValueError("The forecast has no intervals, so say which level to calibrate.")
    single = forecast.mean.ndim == (1 if forecast.covariance is None else 2)
    mean, variance = (
        np.asarray(x)[None] if single else x for x in (forecast.mean, forecast.variance)
    )
    own = labels_of(forecast._labels, len(mean))
    if not pool and (rows := match_ids(own, labels, "the forecast", "the backtest")) is not None:
        errors, variances = errors[rows], variances[rows]
    elif not pool and len(mean) > 1 and (own.ids is None) != (labels.ids is None):
        raise ValueError(
            "Only one of the forecast and the backtest has ids, so their series cannot be matched. "
            "Make both from frames, or both from arrays in one order."
        )
    if own.columns and labels.columns and own.columns != labels.columns:
        if set(own.columns) != set(labels.columns):
            raise ValueError(
                f"The forecast is of {own.columns}, but the backtest of {labels.columns}."
            )
        order = [labels.columns.index(name) for name in own.columns]
        errors, variances = errors[..., order], variances[..., order]
    h, (count, _, reach, *columns) = mean.shape[1], errors.shape
    if h > reach or list(mean.shape[2:]) != columns or not (pool or len(mean) == count):
        raise ValueError(
            f"The backtest is of {count} series and {reach} steps, which do not cover a forecast "
            f"of shape {forecast.mean.shape}."
        )

    # A window without variance gives its errors no scale.
    scaled = (variances > 0) & np.isfinite(variances)
    scores = np.abs(errors) / np.sqrt(np.where(scaled, variances, np.nan))
    scores = scores[:, :, :h].reshape(1, -1, h, *columns) if pool else scores[:, :, :h]
    scores, known = np.sort(scores, axis=1), (~np.isnan(scores)).sum(1, keepdims=True)
    lower, upper = {}, {}
    for one in levels:
        rank = np.ceil((known + 1) * one / 100 - 1e-9).astype(int)
        if (rank > known).all():
            raise ValueError(
                f"A {one:g}% interval needs {math.ceil(one / (100 - one) - 1e-9)} errors at each "
                f"step, but there are {known.max()}. Use more windows, or pool over a panel."
            )
        widths = np.take_along_axis(scores, np.minimum(rank, scores.shape[1]) - 1, axis=1)
        widths = np.where(rank > known, np.inf, widths)[:, 0]
        margin = np.where(variance == 0, 0, widths) * np.sqrt(variance)
        lower[one], upper[one] = ((mean + side * margin)[0 if single else ...] for side in (-1, 1))
    return dataclasses.replace(forecast, lower=lower, upper=upper)
