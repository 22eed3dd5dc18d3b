"""The likelihood of `innovations` and its gradient, for many series at once: the hottest loop."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.arima.differencing import Differencing
from tsjax.models.arima.innovations import Gain, advance, initial_gain, next_gain
from tsjax.models.arima.params import ARIMAParams, Process
from tsjax.models.units import rounding_noise
from tsjax.numerics.gaussian import concentrated
from tsjax.numerics.lanes import lane_objective, lane_scan, sum_of_logs
from tsjax.numerics.polynomials import resize


def concentrated_objective(
    process: Process, beta: Array, series: Array, design: Array, count: Array
) -> tuple[Array, Array]:
    """Minus the log-likelihood per observation, and the innovation variance that it uses.

    `series` (T,) and `design` (T, m) are differenced, and their first `count` rows are real.
    """
    slopes, columns = (beta, design) if len(beta) else (None, None)
    return _objective_for(process.period)((process.params, slopes), (series, columns, count))


@functools.cache
def _objective_for(period: int) -> Any:
    def setup(params: ARIMAParams) -> tuple[Gain, Array | None]:
        process = Process(params, period, Differencing(()))
        gain = initial_gain(process)
        return gain, resize(process.ar, len(gain.weights)) if len(process.ar) else None

    def kernel(inputs: Any, data: Any) -> tuple[Array, Array, Any]:
        start, pullback = jax.vjp(jax.vmap(setup, -1, -1), inputs[0])
        value, variance, (d_gain, d_ar, d_beta) = _filter_and_adjoint((*start, inputs[1]), data)
        return value, variance, (*pullback((d_gain, d_ar)), d_beta)

    return lane_objective(kernel)


def _filter_and_adjoint(inputs: Any, data: Any) -> tuple[Array, Array, Any]:
    (gain, ar, beta), (series, design, count) = inputs, data
    times = jnp.arange(len(series), dtype=count.dtype)
    longest = count.max().astype(jnp.int32)

    def forward(carry: Any, row: Any) -> Any:
        (state, gain, squares), (value, regressors, time) = carry, row
        value = value if beta is None else value - (beta * regressors).sum(0)
        error = value - state[0]
        squares += jnp.where(time < count, error * error / gain.variance, 0)
        state = advance(state) + gain.weights * error[None]
        state = state if ar is None else state + ar * value[None]
        kept = (error, gain.change[0], gain.variance, None if ar is None else value)
        return (state, next_gain(gain), squares), kept

    start = (0 * gain.weights, gain, 0 * count)
    rows = (series, design, times)
    (_, gain, squares), history = lane_scan(forward, start, rows, longest, fill=1)
    mean_square = squares / count + rounding_noise(squares.dtype) ** 2
    log_variances = sum_of_logs(jnp.where(times[:, None] < count[None], history[2], 1))
    value = concentrated(mean_square, log_variances / count)

    # The gain's recursion runs backwards from one stored scalar a step, so no vector is stored.
    # Names that start with d_ are derivatives of 2 * count * value.
    def backward(carry: Any, row: Any) -> Any:
        (weights, change, later), d_state, (d_gain, d_ar, d_beta) = carry
        d_weights, d_change, d_variance = d_gain
        (error, first, variance, value), regressors, time = row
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
        d_ar = None if ar is None else d_ar + d_state * value[None]
        if beta is not None:
            d_value = d_error if ar is None else d_error + (d_state * ar).sum(0)
            d_beta = d_beta - regressors * d_value[None]
        return (earlier, _push(-d_error, d_state), (d_gain, d_ar, d_beta)), None

    start = (gain, jnp.zeros_like(gain.weights), jax.tree.map(jnp.zeros_like, inputs))
    gradient = lane_scan(backward, start, (history, design, times), longest, reverse=True)[0][2]
    gradient = jax.tree.map(lambda x: x * jnp.broadcast_to(0.5 / count, x.shape), gradient)
    return value, squares / count, gradient


def _push(first: Array, rows: Array) -> Array:
    """The inverse of `advance`, given the row that it dropped."""
    return jnp.concatenate([first[None], rows[:-1]])
