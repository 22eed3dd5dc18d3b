"""How often to difference a series, by the rules of Hyndman and Khandakar (2008)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax import stats
from tsjax.automatic.candidates import FEWEST_TO_COMPARE
from tsjax.automatic.last_value import before_launch
from tsjax.batching.series import Series
from tsjax.models.units import rounding_noise, typical_size
from tsjax.numerics.arma.differencing import Differencing
from tsjax.numerics.gaps import fill_forward, observed_mean, observed_rms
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
    needed, waiting = FEWEST_TO_COMPARE, before_launch(y)
    y = y - observed_mean(y)
    if exog is not None:
        fit = least_squares(jnp.column_stack([jnp.ones_like(y), exog]), y)
        y, needed = jnp.where(fit.used, fit.residuals, jnp.nan), needed + fit.rank - 1

    def since_launch(x: Array) -> Array:
        return jnp.where(waiting, jnp.nan, x)

    def varies(x: Array) -> Array:
        return observed_rms(x - observed_mean(x)) > noise

    def difference_if(wanted: Array, x: Array, lag: int) -> tuple[Array, Array]:
        differences = Differencing((lag,)).apply(x)
        wanted &= varies(x) & ((~jnp.isnan(differences)).sum() >= needed)
        return wanted, jnp.where(wanted, differences, x)

    seasonal = ordinary = jnp.int32(0)
    if most_seasonal and len(y) > 2 * period:
        shown = jnp.where(shows_two_cycles(since_launch(y), period), since_launch(y), y)
        strong = _seasonal_strength(shown, period, noise) > _STRONG_SEASON
        taken, y = difference_if(shows_two_cycles(y, period) & strong, y, period)
        seasonal += taken
    power = jnp.minimum((~jnp.isnan(series.y)).sum() / _ENOUGH_POWER, 1)
    if most > 0:
        taken, y = difference_if(_kpss(y) > power * _KPSS_CRITICAL[0], y, 1)
        ordinary += taken
    if most > 1:
        # The step from a standstill to a launch is no change of slope to extrapolate.
        tested = jnp.where(ordinary > 0, since_launch(y), y)
        taken, y = difference_if(_kpss(tested) > _KPSS_CRITICAL[1], y, 1)
        ordinary += taken
    return ordinary, seasonal, ~varies(y)


def shows_two_cycles(y: Any, period: int) -> Any:
    """Whether `y` (..., T) has over two values for each season that it ever shows, on average."""
    xp = y.__array_namespace__()
    seen = xp.pad(~xp.isnan(y), [(0, 0)] * (y.ndim - 1) + [(0, -y.shape[-1] % period)])
    return seen.sum(-1) > 2 * seen.reshape(*y.shape[:-1], -1, period).any(-2).sum(-1)


def _kpss(y: Array) -> Array:
    return stats.kpss(y, lags="root").statistic


def _seasonal_strength(y: Array, period: int, noise: Array) -> Array:
    """The share of the detrended variance that the season explains (Wang, Smith, Hyndman 2006)."""
    seen = ~jnp.isnan(y)
    shown = jnp.pad(seen, (0, -len(y) % period)).reshape(-1, period).any(0)
    # STL needs every season, so one that is never observed repeats the one before it.
    filled = jnp.where(jnp.resize(shown, y.shape), y, fill_forward(y))
    parts = stats.stl(
        filled, period, seasonal_window=11, seasonal_degree=0, inner=2, interpolate=True
    )
    left, detrended = (
        observed_rms(x - observed_mean(x))
        for x in (jnp.where(seen, parts.remainder, jnp.nan), y - parts.trend)
    )
    return jnp.where(detrended > noise, 1 - (left / detrended) ** 2, 0)
