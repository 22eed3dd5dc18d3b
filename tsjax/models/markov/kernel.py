"""Hamilton's filter and its gradient as a lane kernel.

The gradient in each log density is its smoothed probability, so the backward pass is the smoother.
It needs no exponential, where `summed_scan` would take each one again.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.markov.chain import negligible, on_paths
from tsjax.models.markov.filters import Hamilton, whitened
from tsjax.numerics import vector_math
from tsjax.numerics.gaussian import LOG_2PI
from tsjax.numerics.lanes import lane_objective, lane_scan, read_row

_MOST_WRITTEN_OUT = 16


class _Inputs(NamedTuple):
    """All that the likelihood has a gradient in. An axis of regimes or paths may have length 1."""

    series: Array  # (T, K), less the regression
    ar: Any  # (K, order), or None
    intercepts: Array  # (K, paths)
    curvatures: Array  # (K, 1), the factors of the squared errors in the log densities
    constants: Array  # (K, 1), the rest of the log densities
    log_moves: Array  # (K, paths)
    log_start: Array  # (paths,)


class _Sums(NamedTuple):
    """Sums over time, (K, paths), under the smoothed probabilities."""

    moves: Array
    counts: Any  # of observed values; None if that is `moves`
    errors: Array
    squares: Array
    products: Any  # for each lag, of it with the slope in the row


def hamilton_loglik(
    method: Hamilton, series: Array, first: Array, seen: Array | None, weights: Array | None
) -> Array:
    """The sum of the weighted log densities from row `first` on, with a gradient and no more.

    `series` is the values less the regression, (T, K) or (T, 1). Only with no lags may there be
    gaps, which `seen` marks.
    """
    inputs = _Inputs(
        series,
        method.ar if method.order else None,
        method.intercepts,
        -0.5 / method.variances,
        -0.5 * (LOG_2PI + jnp.log(method.variances)),
        jnp.log(method.moves),
        jnp.log(method.start()),
    )
    return lane_objective(_kernel)(inputs, (first.astype(jnp.int32), seen, weights))[0]


def _kernel(inputs: _Inputs, data: Any) -> tuple[Array, Any, _Inputs]:
    """Every array has a last axis of lanes."""
    series, ar, intercepts, curvatures, constants, log_moves, log_start = inputs
    (first, seen, weights), (regimes, paths, lanes) = data, log_moves.shape
    peaks, tiny = log_moves + constants, negligible(series.dtype)
    order = 0 if ar is None else ar.shape[1]

    def spread(x: Array) -> Array:
        return jnp.broadcast_to(x[:, None], (paths, regimes, lanes)).reshape(peaks.shape)

    def lag_at(time: Array, lag: int) -> Array:
        row = read_row(series, jnp.maximum(time - lag - 1, 0))
        return jax.vmap(lambda x: on_paths(x, lag, order), -1, -1)(row)[None]

    def forward(carry: Any, row: Any) -> Any:
        (state, loglik), (time, seen, weight) = carry, row
        values = read_row(series, time)[:, None]
        for lag in range(order):
            values = values - inputs.ar[:, lag, None] * lag_at(time, lag)
        logs = peaks + curvatures * (values - intercepts) ** 2
        logs = logs if seen is None else jnp.where(seen[None, None], logs, log_moves)
        top = _largest(_largest(logs))
        joint = vector_math.exp(logs - top[None, None]) * state[None]
        merged = _sum(joint.reshape(paths, regimes, lanes), 1)
        total, active = _sum(merged), first <= time
        after = merged * (1 / total)[None] + tiny
        term = top + vector_math.log(total)
        loglik += jnp.where(active, term if weight is None else weight * term, 0)
        # The probability of the oldest regime, given the later ones.
        oldest = joint * spread(jnp.where(active[None], 1, 0) / (merged + tiny**2))
        stored = (values, oldest, None if weight is None else after)
        return (jnp.where(active[None], after, state), loglik), stored

    def backward(carry: Any, row: Any) -> Any:
        (later, sums), (time, seen, weight, (values, oldest, after)) = carry, row
        own = later if weight is None else later + (weight - _sum(later))[None] * after
        shares, errors = oldest * spread(own), values - intercepts
        counted = shares if seen is None else jnp.where(seen[None, None], shares, 0)
        pull = counted * errors
        slope = _sum_to(2 * curvatures * pull, values)
        products = [slope * lag_at(time, lag) for lag in range(order)]
        found = _Sums(shares, None if seen is None else counted, pull, pull * errors, products)
        earlier = jnp.where((first <= time)[None], _sum(shares), later)
        return (earlier, jax.tree.map(jnp.add, sums, found)), slope

    def rows_of(series: Array) -> Array:
        return series[:, :, None] if ar is None else jax.vmap(whitened, -1, -1)(ar, series)

    along = (jnp.arange(len(series), dtype=jnp.int32), seen, weights)
    scan = functools.partial(lane_scan, count=jnp.int32(len(series)), first=first.min())
    start, zero = jnp.exp(log_start), jnp.zeros_like(peaks)
    (state, loglik), stored = scan(forward, (start, zero[0, 0]), along)
    sums = _Sums(
        zero,
        None if seen is None else zero,
        zero,
        zero,
        [jnp.zeros_like(stored[0][0]) for _ in range(order)],
    )
    (d_start, sums), d_rows = scan(backward, (state, sums), (*along, stored), reverse=True)
    gradient = _Inputs(
        series=jax.vjp(rows_of, series)[1](d_rows)[0],
        ar=None if ar is None else -_sum_to(jnp.stack(sums.products, 1).sum(2), ar),
        intercepts=_sum_to(-2 * curvatures * sums.errors, intercepts),
        curvatures=_sum_to(sums.squares, curvatures),
        constants=_sum_to(sums.moves if seen is None else sums.counts, constants),
        log_moves=sums.moves,
        log_start=d_start,
    )
    return loglik, (), gradient


def _largest(x: Array) -> Array:
    """Along the first axis. It may miss a NaN, as `max` is slow on JAX 0.12 for minding them."""
    if len(x) > _MOST_WRITTEN_OUT:
        return x.max(0)
    return functools.reduce(lambda a, b: jnp.where(a > b, a, b), jnp.unstack(x))


def _sum(x: Array, axis: int = 0) -> Array:
    """Written out if it is short, as JAX 0.12 does not vectorise a sum across the lanes."""
    if x.shape[axis] > _MOST_WRITTEN_OUT:
        return x.sum(axis)
    return functools.reduce(jnp.add, jnp.unstack(x, axis=axis))


def _sum_to(x: Array, like: Array) -> Array:
    """The sum of `x` over the axes along which `like` was broadcast."""
    for axis, size in enumerate(like.shape):
        if size < x.shape[axis]:
            x = jnp.expand_dims(_sum(x, axis), axis)
    return x
