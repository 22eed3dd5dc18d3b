"""Kim's filter for one lag, written number by number, for the search on series with gaps.

A step with small arrays in it makes `vmap` move the lanes to the front, where nothing vectorises.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.markov.chain import negligible
from tsjax.models.markov.filters import Kim
from tsjax.models.markov.params import by_regime
from tsjax.numerics.gaussian import LOG_2PI
from tsjax.numerics.steps import summed_scan

MOST_REGIMES = 3  # the code grows with their square


def one_lag_loglik(
    method: Kim, rows: Array, first: Array, seen: Array, weights: Array | None
) -> Array:
    """The sum of the weighted log densities from row `first` on, with a gradient and no more."""
    regimes, tiny = range(method.regimes), negligible(rows.dtype)
    ar, sigma2 = (
        jnp.broadcast_to(x, method.regimes)
        for x in (method.ar[:, 0], by_regime(method.params, "sigma2"))
    )
    pairs = [(now, before) for now in regimes for before in regimes]

    def step(state: Any, row: Any) -> tuple[Any, Array]:
        (probabilities, means, variances), (deviations, seen, weight) = state, row
        centers = {(k, j): ar[k] * means[j] for k, j in pairs}
        spreads = {(k, j): sigma2[k] + ar[k] ** 2 * variances[j] for k, j in pairs}
        heights = {x: jnp.where(seen, lax.rsqrt(spreads[x]), 1) for x in pairs}
        logs = {
            x: jnp.where(seen, -0.5 * ((deviations[x[0]] - centers[x]) * heights[x]) ** 2, 0)
            for x in pairs
        }
        top = lax.stop_gradient(functools.reduce(jnp.maximum, logs.values()))
        joint = {
            x: method.moves[x] * probabilities[x[1]] * heights[x] * jnp.exp(logs[x] - top)
            for x in pairs
        }
        total = sum(joint.values())
        joint = {x: joint[x] * (1 / total) + tiny for x in pairs}

        def merged(k: int) -> tuple[Any, Array, Array]:
            own = [(k, j) for j in regimes]
            probability = sum(joint[x] for x in own)
            shares = {x: joint[x] * (1 / probability) for x in own}
            mean = sum(shares[x] * centers[x] for x in own)
            variance = sum(shares[x] * (spreads[x] + (centers[x] - mean) ** 2) for x in own)
            return probability, jnp.where(seen, deviations[k], mean), jnp.where(seen, 0, variance)

        term = top + jnp.log(total) - jnp.where(seen, LOG_2PI / 2, 0).astype(rows.dtype)
        state = tuple(zip(*map(merged, regimes), strict=True))
        return state, term if weight is None else weight * term

    start = tuple(jnp.unstack(x.ravel()) for x in method.start(rows, first))
    return summed_scan(step, start, (jnp.unstack(rows, axis=1), seen, weights), first)
