"""How often to difference a series, by the rules of Hyndman and Khandakar (2008)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax import stats
from tsjax.automatic.candidates import FEWEST_TO_COMPARE
from tsjax.batching.series import Series
from tsjax.models.units import rounding_noise, typical_size
from tsjax.numerics.arma.differencing import Differencing
from tsjax.numerics.gaps import observed_mean, observed_rms
from tsjax.numerics.least_squares import least_squares

# The seasonal strength above which a seasonal difference is taken, as in R's `nsdiffs`.
_STRONG_SEASON = 0.64
# The KPSS test's 5% point for the first difference, and its 1% point for the second: one taken in
# error extrapolates a passing slope for ever.
_KPSS_CRITICAL = (0.463, 0.739)
# Below this length KPSS has little power, and a missed difference pulls forecasts back to a stale
# mean. So the first critical value shrinks with the length.
_ENOUGH_POWER = 50


def choose_differences(
    _model: Any, series: Series, *, period: int, most: int, most_seasonal: int
) -> tuple[Array, Array, Array]:
    """d, D, and whether the differences are constant, for `y` less its regression on `exog`."""
    y, exog = series.y, series.exog
    noise = rounding_noise(y.dtype) / 16 * typical_size(y)
    needed = FEWEST_TO_COMPARE + (0 if exog is None else exog.shape[1])
    y = y - observed_mean(y)
    if exog is not None:
        fit = least_squares(jnp.column_stack([jnp.ones_like(y), exog]), y)
        y = jnp.where(fit.used, fit.residuals, jnp.nan)

    def varies(x: Array) -> Array:
        return observed_rms(x - observed_mean(x)) > noise

    def difference_if(wanted: Array, x: Array, lag: int) -> tuple[Array, Array]:
        differences = Differencing((lag,)).apply(x)
        wanted &= varies(x) & ((~jnp.isnan(differences)).sum() >= needed)
        return wanted, jnp.where(wanted, differences, x)

    seasonal = ordinary = jnp.int32(0)
    if most_seasonal and len(y) > 2 * period:
        cycles = (~jnp.isnan(y)).sum() > 2 * period
        strong = _seasonal_strength(y, period, noise) > _STRONG_SEASON
        taken, y = difference_if(cycles & strong, y, period)
        seasonal += taken
    power = jnp.minimum((~jnp.isnan(series.y)).sum() / _ENOUGH_POWER, 1)
    for critical in (power * _KPSS_CRITICAL[0], _KPSS_CRITICAL[1])[:most]:
        taken, y = difference_if(stats.kpss(y, lags="root").statistic > critical, y, 1)
        ordinary += taken
    return ordinary, seasonal, ~varies(y)


def _seasonal_strength(y: Array, period: int, noise: Array) -> Array:
    """The share of the detrended variance that the season explains (Wang, Smith, Hyndman 2006)."""
    parts = stats.stl(y, period, seasonal_window=11, seasonal_degree=0, inner=2, interpolate=True)
    left, detrended = (
        observed_rms(x - observed_mean(x)) for x in (parts.remainder, y - parts.trend)
    )
    return jnp.where(detrended > noise, 1 - (left / detrended) ** 2, 0)
