"""The seasonal adjustment of the Theta method: a test, then a classical decomposition."""

import jax.numpy as jnp
from jax import Array

from tsjax.models.recipe import zero_if_rounding
from tsjax.numerics.classical_season import by_cycle, centred_average, seasonal_means
from tsjax.numerics.convolution import products_at_every_lag
from tsjax.numerics.gaps import interpolate, observed_mean, observed_rms, shift, split_missing

# The two-sided 10% point of the normal distribution.
_CRITICAL = 1.6448536269514722
# Its one-sided 1% point.
_STRICT = 2.3263478740408408
_FEW_CYCLES = 4
# Dividing by a small factor magnifies noise. Factors are refused if the highest adjusted value,
# in the highest season, would be this many times the highest value seen.
_MOST_MAGNIFIED = 3


def is_seasonal(y: Array, period: int) -> Array:
    """Whether the autocorrelation at lag `period` is significant, by Bartlett's formula.

    Over few cycles even a perfect season cannot reach that limit, so there the changes are also
    tested for a mean that differs by season.
    """
    deviations, seen = split_missing(y - observed_mean(y))
    varies = zero_if_rounding(observed_rms(deviations) ** 2, y) > 0
    products = products_at_every_lag(deviations)[: period + 1]
    acf = products[1:] / jnp.where(varies, products[0], 1)
    limit = _CRITICAL * jnp.sqrt((1 + 2 * (acf[:-1] ** 2).sum()) / seen.sum())
    few = seen.sum() < _FEW_CYCLES * period
    return varies & ((jnp.abs(acf[-1]) > limit) | (few & _changes_follow_season(y, period)))


def _changes_follow_season(y: Array, period: int) -> Array:
    """A one-way analysis of variance, at 1%, by Paulson's normal approximation to the F law."""
    changes = y - shift(y, 1)
    values, seen = split_missing(by_cycle(changes - observed_mean(changes), period))
    counts = seen.sum(0)
    means = values.sum(0) / jnp.maximum(counts, 1)
    degrees = jnp.stack([(counts > 0).sum() - 1, seen.sum() - (counts > 0).sum()])
    squares = jnp.stack([(counts * means**2).sum(), (seen * (values - means[None]) ** 2).sum()])
    between, within = jnp.cbrt(squares / jnp.maximum(degrees, 1))
    a, b = 2 / (9 * jnp.maximum(degrees, 1))
    excess = (1 - b) * between - (1 - a) * within
    varies = zero_if_rounding(squares[0] / seen.size, y) > 0
    significant = excess > _STRICT * jnp.sqrt(b * between**2 + a * within**2)
    return varies & (degrees > 0).all() & significant


def seasonal_indices(y: Array, period: int) -> tuple[Array, Array]:
    """Indices (period,) from the first time point of `y`, and whether they are factors.

    They are factors, with mean 1, for a positive series, and otherwise terms with mean 0. A season
    that was never observed gets the neutral index.
    """
    trend, has_trend = split_missing(centred_average(interpolate(y), period))
    values, seen = split_missing(y)
    both, positive = seen & has_trend, jnp.nanmin(y) > 0
    ratios = values / jnp.where(positive & has_trend, trend, 1)
    terms, factors = (
        seasonal_means(jnp.where(both, x, jnp.nan), period) for x in (values - trend, ratios)
    )
    terms, size = split_missing(terms - observed_mean(terms))[0], observed_mean(factors)
    factors, observed = split_missing(factors)
    factors = jnp.where(observed & positive, factors / jnp.where(size > 0, size, 1), 1)
    adjusted = y / factors[jnp.arange(len(y)) % period]
    moderate = jnp.nanmax(adjusted) * factors.max() <= _MOST_MAGNIFIED * jnp.nanmax(y)
    return jnp.where(positive & moderate, factors, terms), positive & moderate
