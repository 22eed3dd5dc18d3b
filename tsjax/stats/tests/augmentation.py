"""The regression of a unit-root test, augmented with lags of its left-hand side."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.data.arguments import one_of, positive_int
from tsjax.numerics.autoregression import regress_on_lags, rows_by_lag
from tsjax.numerics.least_squares import LeastSquares


def lag_options(lags: int | str | None, max_lags: int | None) -> dict[str, Any]:
    """The checked `lags` and `max_lags` of a public function, with `None` meaning "aic"."""
    if lags is None or isinstance(lags, str):
        limit = None if max_lags is None else positive_int(max_lags, "max_lags", 0)
        return {"lags": one_of(lags or "aic", "lags", ("aic", "bic")), "max_lags": limit}
    if max_lags is not None:
        raise ValueError("max_lags bounds a search: leave it out, or pass lags='aic' or 'bic'.")
    return {"lags": positive_int(lags, "lags", 0), "max_lags": None}


def augmented_regression(
    y: Array, change: Array, columns: Array, lags: int | str, max_lags: int | None, fewest_rows: int
) -> tuple[LeastSquares, Array]:
    """Regress `change`, a difference of `y`, on its own lags and then `columns`; give the lag too.

    "aic" or "bic" chooses the lag on a common sample, up to `max_lags` or Schwert's (1989)
    12 (n / 100) ** (1 / 4) rounded up, and the chosen regression then uses every row it can.
    """
    width, chosen = choose_lags(y, change, columns, lags, max_lags, fewest_rows)
    count = chosen if isinstance(lags, str) else None
    return regress_on_lags(change, columns, width, count, lags_first=True), chosen


def choose_lags(
    y: Array, change: Array, columns: Array, lags: int | str, max_lags: int | None, fewest_rows: int
) -> tuple[int, Array]:
    """A bound on the lag of `augmented_regression`, known while tracing, and the lag itself."""
    if not isinstance(lags, str):
        return lags, jnp.array(lags)
    width = math.ceil(12 * (len(y) / 100) ** 0.25) if max_lags is None else min(max_lags, len(y))
    orders, rows = jnp.arange(width + 1), rows_by_lag(change, columns, width)

    # A criterion is drawn to the longest lag when few rows remain, so the search stops while
    # there are two rows a coefficient, and before gaps cost half of the sample.
    affordable = (rows >= 2 * (orders + columns.shape[1])) & (2 * rows >= rows[0])
    affordable &= rows >= fewest_rows
    if max_lags is None:
        affordable &= orders - 1 < 12 * ((~jnp.isnan(y)).sum() / 100) ** 0.25
    longest = jnp.maximum(affordable.sum() - 1, 0)

    search = regress_on_lags(change, columns, width, longest)
    gains = jnp.append(search.effects[columns.shape[1] :] ** 2, search.rss)
    rss = jnp.cumsum(gains[::-1])[::-1]
    penalty = 2 if lags == "aic" else jnp.log(search.nobs)
    criterion = search.nobs * jnp.log(rss) + penalty * orders
    return width, jnp.argmin(jnp.where(orders <= longest, criterion, jnp.inf))
