"""The seasonal adjustment of the Theta method: a test, then a classical decomposition."""

import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.recipe import (
    zero_if_rounding,
)
from tsjax.numerics.convolution import products_at_every_lag
from tsjax.numerics.gaps import observed_mean, observed_rms, shift, split_missing

# The two-sided 10% point of the normal distribution.
_CRITICAL = 1.6448536269514722
# Dividing by a small factor magnifies noise. Factors are refused if the highest adjusted value,
# in the highest season, would be this many times the highest value seen.
_MOST_MAGNIFIED = 3


def is_seasonal(y: Array, period: int) -> Array:
    """Whether the autocorrelation at lag `period` is significant, by Bartlett's formula."""
    deviations, seen = split_missing(y - observed_mean(y))
    varies = zero_if_rounding(observed_rms(deviations) ** 2, y) > 0
    products = products_at_every_lag(deviations)[: period + 1]
    acf = products[1:] / jnp.where(varies, products[0], 1)
    limit = _CRITICAL * jnp.sqrt((1 + 2 * (acf[:-1] ** 2).sum()) / seen.sum())
    return varies & (jnp.abs(acf[-1]) > limit)


def seasonal_indices(y: Array, period: int) -> tuple[Array, Array]:
    """Indices (period,) from the first time point of `y`, and whether they are factors.

    They are factors, with mean 1, for a positive series, and otherwise terms with mean 0. A season
    that was never observed gets the neutral index.
    """
    trend = _centred_average(_interpolated(y), period)

    def by_season(x: Array) -> Array:
        cycles = jnp.pad(x, (0, -len(x) % period), constant_values=jnp.nan).reshape(-1, period)
        return jnp.nanmean(cycles, 0)

    terms, factors = by_season(y - trend), by_season(y / trend)
    terms = jnp.nan_to_num(terms - jnp.nanmean(terms))
    factors = jnp.nan_to_num(factors / jnp.nanmean(factors), nan=1)
    adjusted = y / factors[jnp.arange(len(y)) % period]
    moderate = jnp.nanmax(adjusted) * factors.max() <= _MOST_MAGNIFIED * jnp.nanmax(y)
    multiplicative = (jnp.nanmin(y) > 0) & moderate
    return jnp.where(multiplicative, factors, terms), multiplicative


def _interpolated(y: Array) -> Array:
    """`y` with straight lines across its inner gaps; NaN stays at either end."""
    time, seen = jnp.arange(len(y)), ~jnp.isnan(y)
    before = lax.cummax(jnp.where(seen, time, 0))
    after = lax.cummin(jnp.where(seen, time, len(y) - 1), reverse=True)
    share = (time - before) / jnp.maximum(after - before, 1)
    return y[before] + share.astype(y.dtype) * (y[after] - y[before])


def _centred_average(y: Array, period: int) -> Array:
    """The moving average over one season; NaN where that reaches past an end."""
    half, centre = period // 2, observed_mean(y)
    padded = jnp.pad(y - centre, half, constant_values=jnp.nan)
    total = lax.reduce_window(padded, 0.0, lax.add, (2 * half + 1,), (1,), "VALID")
    if period % 2 == 0:
        total -= (shift(y - centre, half) + shift(y - centre, -half)) / 2
    return centre + total / period
