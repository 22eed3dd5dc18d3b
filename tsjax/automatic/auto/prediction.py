"""What `Auto`'s parameters predict for one series."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.automatic.auto import combination
from tsjax.automatic.auto.arithmetic import over, without_first
from tsjax.automatic.auto.demand import Demand, predict_demand
from tsjax.automatic.auto.estimation import Periods, room_for
from tsjax.automatic.auto.members import Members, explained, predict, seasons_of
from tsjax.automatic.auto.params import AutoParams

# The least factor by which a season, or the regressors, may multiply demand.
_LEAST_FACTOR = 0.02


class Prediction(NamedTuple):
    """The combined `mean` and calibrated `deviation` of the members, and the `demand`."""

    mean: Array
    deviation: Array
    demand: Demand


def prediction(
    given: Periods, params: AutoParams, y: Array, exog: Array | None, shocks: Array | None
) -> Prediction:
    """One-step predictions (T,), or else the path (h,) after `y` under standardised `shocks`."""
    y, h = without_first(y, params.skipped), 0 if shocks is None else len(shocks)
    x = jnp.zeros((len(y) + h, 0), y.dtype) if exog is None else exog - params.exog_mean[None]
    slots, shortest = room_for(given, len(y))
    periods, scales = params.periods[:slots], params.scales

    def on_scale(members: Members, z: Array) -> tuple[Array, ...]:
        members = members._replace(shares=members.shares[:slots])
        parts = explained(members, z, x, seasons_of(members, z, x, periods, shortest), periods)
        pushes = None if shocks is None else params.widening * shocks
        return *predict(members, z, *parts, pushes), jnp.stack(parts)

    z = scales.forward(y)
    means, variances, parts = jax.vmap(on_scale)(params.members, z)
    widening = params.widening
    if h:
        # Growth in logarithms is exponential. It is held to a multiple of the peak for each step.
        peak = jnp.where(jnp.isnan(y), -jnp.inf, z[1]).max()
        means = means.at[1].min((peak + 1 + jnp.log(jnp.arange(2, h + 2, dtype=y.dtype)))[None])
        widening = widening * combination.widening(h, params.count)
    mean, deviation = combination.combine(means, variances, params.weights, scales)

    shares = 1 + parts[0] * over(scales.spread, scales.mean)
    factor = jnp.maximum(shares, _LEAST_FACTOR).prod(0)
    demand = predict_demand(y, factor[: len(y)])
    demand = jax.tree.map(lambda leaf: leaf[-1] if h else leaf[:-1], demand)
    deviation = jnp.where(params.sigma2 == 0, 0, deviation * widening)
    return Prediction(mean, deviation, demand.times(factor[-h:]))
