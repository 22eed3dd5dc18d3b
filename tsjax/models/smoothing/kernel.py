"""The likelihood of `recursion` and its gradient, for many series at once: the hottest loop."""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.smoothing.params import Form, SmoothingParams, pick
from tsjax.models.smoothing.recursion import State, due, stored, update
from tsjax.models.units import rounding_noise
from tsjax.numerics.gaussian import concentrated
from tsjax.numerics.lanes import lane_objective, lane_scan, sum_of_logs


def concentrated_objective(
    form: Form, params: SmoothingParams, y: Array, span: Array, count: Array
) -> tuple[Array, Array]:
    """Minus the log-likelihood per observation, and the variance that it uses.

    `params` are in error form. `y` starts at time 0, and has `count` values in its first `span`.
    """
    flags, fixed_form = eqx.partition(form, eqx.is_array)
    state = State(params.initial_level, params.initial_trend, params.initial_season)
    unused = dict.fromkeys(("initial_level", "initial_trend", "initial_season", "sigma2"))
    inputs = (dataclasses.replace(params, **unused), state)
    return _objective_for(fixed_form)(inputs, (flags, y, span, count))


@functools.cache
def _objective_for(fixed_form: Form) -> Any:
    return lane_objective(functools.partial(_kernel, fixed_form))


def _kernel(fixed_form: Form, inputs: Any, data: Any) -> tuple[Array, Array, Any]:
    (weights, start), (flags, y, span, count) = inputs, data
    form = eqx.combine(flags, fixed_form)
    times, longest = jnp.arange(len(y), dtype=jnp.int32), span.max().astype(jnp.int32)

    def step(weights: SmoothingParams, state: State, value: Array) -> tuple[State, Array, Array]:
        seen = ~jnp.isnan(value)
        state, shown = update(form, weights, state, lambda mean: jnp.where(seen, value - mean, 0))
        mean = jnp.where(seen, shown.mean, 1)
        return state, shown.error / pick(form.error, mean, 1), mean

    def forward(carry: tuple[State, Array], row: Any) -> Any:
        (state, squares), (value, time) = carry, row
        before = due(state, time)
        after, residual, mean = step(weights, before, value)
        means = None if form.needs_positive is False else mean
        return (stored(state.season, after, time), squares + residual**2), (before, means)

    (_, squares), (history, means) = lane_scan(
        forward, (start, 0 * count), (y, times), longest, fill=1
    )
    mean_square = squares / count + rounding_noise(squares.dtype) ** 2
    logs = 0 * count if form.error is False else pick(form.error, sum_of_logs(means), 0)
    value = concentrated(mean_square, 2 * logs / count)
    if means is not None:
        value = jnp.where(form.needs_positive & (means.min(0) <= 0), jnp.inf, value)

    # Each step is redone from its stored state: cheaper than storing all that autodiff would.
    def backward(carry: tuple[SmoothingParams, State], row: Any) -> Any:
        (d_weights, d_state), (before, value, time) = carry, row
        (_, residual, mean), pullback = jax.vjp(lambda w, s: step(w, s, value), weights, before)
        d_mean = pick(form.error, 1 / mean, 0 * mean)
        change, d_before = pullback((due(d_state, time), residual / mean_square, d_mean))
        d_weights = jax.tree.map(jnp.add, d_weights, change)
        return (d_weights, stored(d_state.season, d_before, time)), None

    zeros = jax.tree.map(jnp.zeros_like, inputs)
    gradient = lane_scan(backward, zeros, (history, y, times), longest, reverse=True)[0]
    gradient = jax.tree.map(lambda leaf: leaf / jnp.broadcast_to(count, leaf.shape), gradient)
    return value, squares / count, gradient
