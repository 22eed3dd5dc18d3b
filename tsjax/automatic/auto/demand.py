"""Intermittent and erratic demand: whether there is any, and how much if there is.

The chance of a demand is a discounted share of the past, with the discounts weighted by how well
each has predicted so far. Sizes are lognormal. Seasons and regressors enter as a `factor` of the
mean.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from tsjax.automatic.auto.arithmetic import over, safe_log
from tsjax.numerics.gaps import observed_mean, shift, split_missing, start_index
from tsjax.numerics.seasons import last_index

_DISCOUNTS = (1.0, 0.97, 0.93, 0.87, 0.78, 0.4)
_PRIOR = (4.0, 2.0, 1.0, 1.0, 1.0, 0.01)
_SIZE_DISCOUNT, _LEVEL_DISCOUNT = 0.95, 0.88
# The variance of the logarithm of a size, before any is seen, and how many sizes that is worth.
_PRIOR_SPREAD, _PRIOR_SIZES = 0.45, 2
# Demand is skewed, so that a mean of few sizes is best shrunk, as Syntetos and Boylan's is.
_SHRINKING_SIZES = 0.4
# Noise over the mean, and its share of the variance, from which a series is erratic.
_ERRATIC_NOISE, _ERRATIC_SHARE = 0.45, 0.5
# A run of zeros that is less likely than this is no accident.
_NO_ACCIDENT = 1e-3
# After such a run, the demands that may be expected in as long a time again.
_RETURNS = 0.25


class Demand(NamedTuple):
    """The `mean`, the `chance` of any demand, and the mean and variance of its logarithm."""

    mean: Any
    chance: Any
    centre: Any
    spread: Any

    def times(self, factor: Array) -> "Demand":
        """The demand where the mean is `factor` times as high, by more demands and larger ones."""
        chance = -jnp.expm1(factor * safe_log(1 - self.chance))
        growth = safe_log(factor * over(self.chance, chance))
        return Demand(self.mean * factor, chance, self.centre + growth, self.spread + 0 * factor)

    def quantile(self, probability: Array | float, whole: Array) -> Array:
        """The value that is not exceeded with this `probability`; a count if `whole`."""
        within = 1 - (1 - probability) / jnp.maximum(self.chance, 1e-12)
        normal = ndtri(jnp.clip(within, 1e-6, 1 - 1e-6))
        size = jnp.exp(self.centre + jnp.sqrt(self.spread) * normal)
        return jnp.where(within > 0, jnp.where(whole, jnp.maximum(jnp.round(size), 1), size), 0)

    @property
    def variance(self) -> Array:
        """That of the demand."""
        square = jnp.exp(2 * self.centre + self.spread)
        return self.chance * square * (jnp.exp(self.spread) - self.chance)


def predict_demand(y: Array, factor: Array) -> Demand:
    """The demand at a factor of 1, before each time point of `y` and after the last: (T + 1,)."""
    values, seen = split_missing(jnp.maximum(y, 0))
    occurs, discounts = values > 0, jnp.array(_DISCOUNTS, y.dtype)
    share = (occurs.sum() + 0.5) / (seen.sum() + 1)
    share, count = share.astype(y.dtype), occurs.sum().astype(y.dtype)
    logs = jnp.where(
        occurs, safe_log(over(values, factor) * over(_chance(share, factor), share)), 0
    )
    typical = over(logs.sum(), count)
    logs = jnp.where(occurs, logs - typical, 0)

    def step(state: tuple[Array, ...], row: tuple[Array, ...]) -> tuple[Any, Any]:
        (hits, exposure, scores, sizes, totals), (value, seen, log, factor) = state, row
        chances = (hits + share) / (exposure + 1)
        hit = (value > 0).astype(y.dtype)
        fading = jnp.stack([_SIZE_DISCOUNT**2, *[_SIZE_DISCOUNT] * 4]).astype(y.dtype)
        later = (
            discounts * hits + hit,
            discounts * exposure + over(_chance(share, factor), share),
            scores + jnp.log(jnp.clip(jnp.where(hit > 0, chances, 1 - chances), 1e-6)),
            fading * sizes + hit * jnp.stack([1, 1, jnp.exp(log), log, log**2]),
            _LEVEL_DISCOUNT * totals + jnp.stack([value, factor]),
        )
        return jax.tree.map(lambda new, old: jnp.where(seen, new, old), later, state), state

    zeros = jnp.zeros_like(discounts)
    start = (zeros, zeros, jnp.log(jnp.array(_PRIOR, y.dtype)), zeros[:5], zeros[:2])
    rows = jax.tree.map(lambda x: jnp.pad(x, (0, 1)), (values, seen, logs, factor))
    hits, exposure, scores, sizes, totals = lax.scan(step, start, rows)[1]

    chance = jnp.minimum((jax.nn.softmax(scores) * over(hits, exposure)).sum(1), 1)
    size, centre, square = over(sizes[:, 2:], sizes[:, 1:2]).T
    known = jnp.maximum(over(sizes[:, 1] ** 2, sizes[:, 0]), 1)
    spread = jnp.maximum(square - centre**2, 0) * known + _PRIOR_SIZES * _PRIOR_SPREAD
    spread *= (1 + 1 / known) / (known - 1 + _PRIOR_SIZES)
    both = chance * size * jnp.exp(typical) * over(*totals.T)
    mean = jnp.where(both > 0, jnp.exp(safe_log(both) / 2), 0) * count / (count + _SHRINKING_SIZES)
    ended = zeros_before_launch(y[::-1]).astype(y.dtype)
    ceiling = jnp.where((ended > 0) & (jnp.arange(len(chance)) == len(y)), over(_RETURNS, ended), 1)
    mean *= jnp.where(chance > ceiling, over(ceiling, chance), 1)
    return Demand(mean, jnp.minimum(chance, ceiling), centre + typical, spread)


def is_demand(y: Array, adjusted: Array) -> Array:
    """Whether `y` is never negative, and either has ended in zeros or is erratic: what is left
    once it is `adjusted` for seasons and regressors is mostly noise, and large beside the mean.
    """
    noise = observed_mean((adjusted - shift(adjusted, 1)) ** 2) / 2
    variance, mean = observed_mean((adjusted - observed_mean(adjusted)) ** 2), observed_mean(y)
    sparse = (y == 0).sum() >= (y > 0).sum()
    erratic = (noise > (_ERRATIC_NOISE * mean) ** 2) & (
        sparse | (noise > _ERRATIC_SHARE * variance)
    )
    return ~(y < 0).any() & (mean > 0) & (erratic | (zeros_before_launch(y[::-1]) > 0))


def zeros_before_launch(y: Array) -> Array:
    """The time points from the start of `y` to its first demand; 0 if that may be chance."""
    first, time = jnp.argmax(y > 0), jnp.arange(len(y))
    run, later = ((y == 0) & (time < first)).sum(), (time >= first) & ~jnp.isnan(y)
    zeros = ((y == 0) & later).sum()
    # A run as long as a later one may be a season, as night is.
    latest = lax.cummax(jnp.where(y == 0, -1, time))
    longest = jnp.where(later & (time <= last_index(y)), time - latest, 0).max()
    # The chance that a random order of all values puts this many zeros first.
    drawn = jnp.where(
        time < run, (zeros + run - time) / jnp.maximum(later.sum() + run - time, 1), 1
    )
    launched = (drawn.prod() < _NO_ACCIDENT) & (run > 2 * longest + 2) & ~(y < 0).any()
    return jnp.where(launched, first - start_index(y), 0)


def _chance(share: Array, factor: Array) -> Array:
    return -jnp.expm1(factor * jnp.log1p(-share))
