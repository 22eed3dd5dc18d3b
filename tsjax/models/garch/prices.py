"""The doubt about a volatility model that was given prices in place of their returns."""

from typing import Any

import numpy as np

_SERIES_TRIED, _POINTS_TRIED, _FEWEST_POINTS = 16, 2000, 50
# The mean square of the steps over the variance: about 2 for returns, and 0 for a random walk.
_WANDERING = 0.1


def doubts_of_prices(model: Any, fit: Any) -> list[str]:
    """A warning if most series wander, and the mean of `model` has no way to follow them."""
    if fit.exog is not None or model._mean_equation().arma_size:
        return []
    stack, rows = fit._stack().y, np.flatnonzero(fit.ok)
    columns = [
        column
        for row in rows[:: len(rows) // _SERIES_TRIED + 1]
        for column in np.atleast_2d(stack[row][-_POINTS_TRIED:].T)
    ]
    if 2 * sum(map(_wanders, columns)) <= len(columns):
        return []
    return [
        f"{fit.model} is a model of returns, but these data wander as prices do. Pass their "
        "changes, such as 100 * tj.stats.diff(np.log(prices)), or give it an ARMA mean."
    ]


def _wanders(y: np.ndarray) -> bool:
    y = y[~np.isnan(y)]
    if len(y) < _FEWEST_POINTS or not y.any():
        return False
    y = y / np.abs(y).max()
    return bool(np.mean(np.diff(y) ** 2) < _WANDERING * y.var())
