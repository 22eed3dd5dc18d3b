"""The models that `Auto` combines, on one scale: the values as they are, or their logarithms."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.automatic.auto import lags, smoothers
from tsjax.automatic.auto.arithmetic import without_first
from tsjax.automatic.auto.regression import regression
from tsjax.automatic.auto.seasons import find_seasons
from tsjax.numerics import sparse_autoregression
from tsjax.numerics.gaps import start_index
from tsjax.numerics.seasons import last_index, repeat_last_cycle

KINDS = (*smoothers.NAMES, *lags.NAMES)
# The smoothers need only the recent past, and a trend from longer ago would mislead them.
_SMOOTHED = 256
# The evidence, as a likelihood-ratio statistic, without which a season is left out.
LEAST_EVIDENCE = 3


class Members(NamedTuple):
    """The estimates on one scale.

    Attributes:
        beta: (m,), the coefficients of the regressors.
        shares, evidence: As in `Seasons`.
        unsmoothed: How many of the first time points the smoothers pass over.
        smoothers, autoregressions: Those of the adjusted series; those that model the seasons too.
    """

    beta: Any
    shares: Any
    evidence: Any
    unsmoothed: Any
    smoothers: smoothers.Smoothers
    autoregressions: lags.Autoregressions


class Layout(NamedTuple):
    """What is decided once for a series: its `periods`, and its autoregressions' `lags` and whole
    `period`. No period is below `shortest`, which is known before the data are.
    """

    periods: Array
    shortest: float
    lags: Array
    period: Array


def fit_members(z: Array, x: Array, weights: Array, layout: Layout) -> tuple[Members, Array]:
    """The members for `z` (T,) with the regressors `x` (T, m), and its seasons (K, T)."""
    beta = jnp.zeros(0, z.dtype)
    if x.shape[1]:
        beta = regression(z, x, weights, jnp.append(layout.periods, 0)[0], layout.shortest)
    z = z - x @ beta
    seasons = find_seasons(z, layout.periods, layout.shortest)
    kept = seasons.evidence > LEAST_EVIDENCE
    values, shares = seasons.values * kept[:, None], seasons.shares * kept[:, None, None]
    recent = (z - values.sum(0))[-_SMOOTHED:]
    unsmoothed = len(z) - len(recent) + start_index(recent) - start_index(z)
    members = Members(
        beta,
        shares,
        seasons.evidence,
        unsmoothed,
        smoothers.fit_smoothers(recent, weights[-_SMOOTHED:]),
        lags.fit_autoregressions(z, weights, layout.lags, layout.period),
    )
    return members, values


def seasons_of(members: Members, z: Array, x: Array, periods: Array, shortest: float) -> Array:
    """The seasons (K, T) that `fit_members` gave, brought up to date with `z`."""
    return find_seasons(z - x[: len(z)] @ members.beta, periods, shortest, members.shares).values


def explained(
    members: Members, z: Array, x: Array, seasons: Array, periods: Array
) -> tuple[Array, Array]:
    """What the regressors and what the seasons add, for each row of `x`, past and future."""
    continued = jax.vmap(lambda one, period: repeat_last_cycle(one, last_index(z), period, len(x)))
    return x @ members.beta, continued(seasons, jnp.maximum(periods, 1)).sum(0)


def predict(
    members: Members, z: Array, effect: Array, season: Array, shocks: Array | None
) -> tuple[Array, Array]:
    """Each kind's means and variances: one step ahead (5, T), or else its path after `z` under
    the standardised `shocks` (5, h). `effect` and `season` are from `explained`.
    """
    z, fits = z - effect[: len(z)], members.autoregressions
    adjusted = without_first(z - season[: len(z)], members.unsmoothed)
    if shocks is None:
        smoothed = smoothers.one_step(members.smoothers, adjusted)
        lagged = jax.vmap(sparse_autoregression.one_step, (0, None))(fits.models, z)
    else:
        errors = jnp.sqrt(jnp.maximum(fits.sigma2, jnp.finfo(z.dtype).tiny))[:, None] * shocks[None]
        smoothed = smoothers.ahead(members.smoothers, adjusted, shocks)
        lagged = jax.vmap(sparse_autoregression.ahead, (0, None, 0))(fits.models, z, errors)
        effect, season = effect[len(z) :], season[len(z) :]
    means = jnp.concatenate([smoothed[0] + season[None], lagged[0]]) + effect[None]
    return means, jnp.concatenate([smoothed[1], lagged[1] * fits.sigma2[:, None]])
