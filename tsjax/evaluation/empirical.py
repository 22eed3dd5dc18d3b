"""Intervals from the errors that the fitted model would have made, k steps ahead, in the sample."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.batching.series import Series
from tsjax.data.arguments import Levels, check_levels, positive_int
from tsjax.models.base import Model
from tsjax.models.methods import exog_keyword
from tsjax.models.predictions import Forecast, safe_sqrt
from tsjax.numerics.gaps import fill_forward, shift
from tsjax.results.calls import future_of
from tsjax.results.fit import Fit

_FEWEST_ERRORS = 3


def empirical_forecast(
    fit: Fit, h: int, level: Levels = (80, 95), *, origins: int = 100, exog: Any = None
) -> Forecast:
    """The fit's forecast, with each step's interval scaled to the in-sample errors at that step.

    The fitted parameters forecast from each of the last `origins` time points. The scale is the
    root mean square of those errors over their predicted deviations, so it corrects a model whose
    errors grow faster or slower than it says. A step with fewer than 3 errors takes the scale of
    the step before.
    """
    future = future_of(fit, h, exog)
    keywords = {"h": h, "levels": check_levels(level), "origins": positive_int(origins, "origins")}
    return fit._dated(fit._map(_scaled_forecast, keywords, future=future))


def _scaled_forecast(
    model: Model, series: Series, *, h: int, levels: tuple[float, ...], origins: int
) -> Forecast:
    params, y, exog = series.params, series.y, series.all_exog
    columns = y.shape[1] if y.ndim > 1 else 1
    needed = model.requirements.needed(y.shape[1:], 0 if exog is None else exog.shape[1])
    later = jnp.concatenate([y, jnp.full((h, *y.shape[1:]), jnp.nan, y.dtype)])

    def squares_from(back: Array) -> Array:
        past, rows = shift(y, back), exog_keyword(None if exog is None else shift(exog, back, 0))
        ahead = model.forecast(params, past, h, level=None, **rows)
        errors = lax.dynamic_slice_in_dim(later, len(y) - back, h) - ahead.mean
        counted = (ahead.variance > 0) & ((~jnp.isnan(past)).sum() >= needed * columns)
        return jnp.where(
            counted & jnp.isfinite(ahead.variance), errors**2 / ahead.variance, jnp.nan
        )

    squares = lax.map(squares_from, jnp.arange(1, min(origins, len(y)) + 1))
    enough = (~jnp.isnan(squares)).sum(0) >= _FEWEST_ERRORS
    factor = fill_forward(jnp.where(enough, jnp.nanmean(squares, 0), jnp.nan))
    scale = safe_sqrt(jnp.nan_to_num(factor, nan=1))

    own = model.forecast(params, y, h, level=levels, **exog_keyword(exog))
    lower, upper = jax.tree.map(lambda x: own.mean + scale * (x - own.mean), (own.lower, own.upper))
    covariance = own.covariance
    if covariance is not None:
        covariance = covariance * scale[:, :, None] * scale[:, None]
    return Forecast(own.mean, own.variance * scale**2, lower, upper, covariance)
