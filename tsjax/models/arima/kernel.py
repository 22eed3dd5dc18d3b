"""The likelihood of `innovations` and its gradient, for many series at once: the hottest loop."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.models.arima.innovations import Gain, advance, next_gain
from tsjax.models.units import rounding_noise
from tsjax.numerics.gaussian import concentrated
from tsjax.numerics.lanes import lane_objective, lane_scan, sum_of_logs


@lane_objective
def concentrated_objective(inputs: tuple[Gain, Array], count: Array) -> tuple[Array, Array, Any]:
    """Minus the log-likelihood per observation, and the innovation variance that it uses.

    `inputs` are the initial gain and the differenced series with its AR part applied, (T,), of
    which the first `count` values are real.
    """
    gain, series = inputs
    times = jnp.arange(len(series), dtype=count.dtype)
    longest = count.max().astype(jnp.int32)

    def forward(carry: Any, row: Any) -> Any:
        (state, gain, squares), (value, time) = carry, row
        error = value - state[0]
        squares += jnp.where(time < count, error * error / gain.variance, 0)
        state = advance(state) + gain.weights * error[None]
        return (state, next_gain(gain), squares), (error, gain.change[0], gain.variance)

    start = (0 * gain.weights, gain, 0 * count)
    (_, gain, squares), history = lane_scan(forward, start, (series, times), longest, fill=1)
    mean_square = squares / count + rounding_noise(squares.dtype) ** 2
    log_variances = sum_of_logs(jnp.where(times[:, None] < count[None], history[2], 1))
    value = concentrated(mean_square, log_variances / count)

    # The gain's recursion runs backwards from one stored scalar a step, so no vector is stored.
    # Names that start with d_ are derivatives of 2 * count * value.
    def backward(carry: Any, row: Any) -> Any:
        (weights, change, later), d_state, (d_weights, d_change, d_variance) = carry
        (error, first, variance), time = row
        ratio = first / variance
        factor = ratio / later
        d_factor = -(d_weights * change).sum(0)
        d_change = d_change - factor[None] * d_weights
        weights = weights + factor[None] * change
        d_variance = d_variance - d_factor * factor / later
        d_ratio = d_factor / later - d_variance * first
        d_first = d_ratio / variance - d_variance * ratio - (d_change * weights).sum(0)
        scaled = jnp.where(time < count, error / (variance * mean_square), 0)
        d_error = 2 * scaled + (d_state * weights).sum(0)
        d_variance += (jnp.where(time < count, 1, 0) - scaled * error - d_ratio * ratio) / variance
        d_weights = d_weights - first[None] * d_change + error[None] * d_state
        earlier = Gain(weights, _push(first, change + first[None] * weights), variance)
        d_gain = Gain(d_weights, _push(d_first, d_change), d_variance)
        return (earlier, _push(-d_error, d_state), d_gain), d_error

    zero = 0 * gain.weights
    start = (gain, zero, Gain(zero, zero, 0 * count))
    (*_, d_gain), d_series = lane_scan(backward, start, (history, times), longest, reverse=True)
    half = 0.5 / count
    d_gain = Gain(d_gain[0] * half[None], d_gain[1] * half[None], d_gain[2] * half)
    return value, squares / count, (d_gain, d_series * half[None])


def _push(first: Array, rows: Array) -> Array:
    """The inverse of `advance`, given the row that it dropped."""
    return jnp.concatenate([first[None], rows[:-1]])
