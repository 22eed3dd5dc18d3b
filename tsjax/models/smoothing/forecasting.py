"""Forecast distributions: by formula where there is one, and otherwise simulated."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.data.arguments import Levels
from tsjax.models.base import step_keys
from tsjax.models.predictions import Forecast, gaussian_forecast, simulated_forecast
from tsjax.models.smoothing.params import Form, SmoothingParams, pick
from tsjax.models.smoothing.recursion import State, generate, path, smooth
from tsjax.numerics.gaps import any_in_batch


def _last_observed(y: Array) -> Array:
    return len(y) - 1 - jnp.argmax(~jnp.isnan(y[::-1]))


def by_formula(form: Form, params: SmoothingParams, y: Array, h: int, levels: Levels) -> Forecast:
    """Normal intervals from the variances of Hyndman, Koehler, Ord and Snyder (2008), chapter 6.

    The trend must not be multiplicative. With a multiplicative season the variances are exact for
    one season ahead, and beyond it to first order in sigma2.
    """
    total = len(y) + h
    steps = smooth(form, params, jnp.pad(y, (0, h), constant_values=jnp.nan))[0]
    size = pick(form.error, pick(form.season, steps.base, steps.mean), jnp.ones_like(steps.mean))

    # The response to an error `lags` steps before, with the longest lag first.
    lags = jnp.arange(total, 0, -1)
    response = jnp.full(total, params.alpha)
    if params.beta is not None:
        count = lags.astype(y.dtype)
        response += params.beta * (count if params.phi is None else _damped_sum(params.phi, count))
    seasonal = jnp.zeros_like(response)
    if params.gamma is not None:
        seasonal = jnp.where(lags % len(params.initial_season) == 0, params.gamma, 0)
    responses = jnp.pad(jnp.stack([response, seasonal]), ((0, 0), (0, h)))

    # `squares` holds the mean square of each unknown error over sigma2; gaps at the end count too.
    def step(squares: Array, time: Array) -> tuple[Array, Array]:
        response, seasonal = lax.dynamic_slice_in_dim(responses, total - time, total, axis=1)
        growth = pick(form.season, size[time] / jnp.where(squares > 0, size, 1), 1)
        spread = params.sigma2 * ((response + seasonal * growth) ** 2 * squares).sum()
        square = size[time] ** 2 + pick(form.error, spread, 0)
        squares = lax.dynamic_update_index_in_dim(squares, square, time, 0)
        return squares, spread + params.sigma2 * square

    squares = jnp.where(jnp.arange(total) > _last_observed(y), size**2, 0)
    variance = lax.scan(step, squares, jnp.arange(len(y), total))[1]
    mean, base = steps.mean[-h:], steps.base[-h:]
    variance *= pick(form.season, (mean / jnp.where(base == 0, 1, base)) ** 2, 1)
    return gaussian_forecast(mean, variance, levels)


def _damped_sum(phi: Array, count: Array) -> Array:
    """phi + phi^2 + ... + phi^count."""
    safe = jnp.where(phi == 1, 0.5, phi)
    return jnp.where(phi == 1, count, safe * (1 - safe**count) / (1 - safe))


def by_simulation(
    form: Form,
    params: SmoothingParams,
    y: Array,
    h: int,
    levels: Levels,
    key: Array | None,
    paths: int,
) -> Forecast:
    """Variances and intervals of sample paths, around the point forecast of the recursion."""
    steps, states, last = smooth(form, params, jnp.pad(y, (0, h), constant_values=jnp.nan))
    known = _last_observed(y)
    state = jax.tree.map(lambda leaf: leaf[known], states)._replace(season=last.season)
    sample = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (paths, *leaf.shape)), state)
    keys = step_keys(key, h + 1)

    def draw(key: Array) -> Array:
        # Mirrored draws of exactly unit variance halve the noise in the intervals.
        half = jax.random.normal(key, ((paths + 1) // 2,), y.dtype)
        return jnp.concatenate([half, -half])[:paths] / jnp.sqrt((half**2).mean())

    def cross_gap(sample: State, time: Array) -> tuple[State, None]:
        def move() -> State:
            shocks = draw(jax.random.fold_in(keys[0], len(y) - time))
            moved = jax.vmap(lambda s, e: generate(form, params, s, time, e)[0])(sample, shocks)
            return jax.tree.map(lambda a, b: jnp.where(time > known, a, b), moved, sample)

        return lax.cond(any_in_batch(time > known), move, lambda: sample), None

    def cross_gaps() -> State:
        return lax.scan(cross_gap, sample, jnp.arange(len(y)))[0]

    sample = lax.cond(any_in_batch(jnp.isnan(y[-1])), cross_gaps, lambda: sample)
    shocks = jax.vmap(draw, out_axes=1)(keys[1:])
    values = jax.vmap(lambda state, e: path(form, params, state, len(y), e))(sample, shocks)
    return dataclasses.replace(simulated_forecast(values, levels), mean=steps.mean[-h:])
