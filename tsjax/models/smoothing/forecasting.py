"""Forecast distributions: by formula where there is one, and otherwise simulated."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.data.arguments import Levels
from tsjax.models.base import step_keys
from tsjax.models.predictions import Forecast, gaussian_forecast, simulated_forecast
from tsjax.models.smoothing.params import Form, SmoothingParams, pick
from tsjax.models.smoothing.recursion import State, generate, path, smooth
from tsjax.numerics.gaps import any_in_batch, start_index
from tsjax.numerics.lanes import read_row, write_row


def _last_observed(y: Array) -> Array:
    return len(y) - 1 - jnp.argmax(~jnp.isnan(y[::-1]))


def by_formula(form: Form, params: SmoothingParams, y: Array, h: int, levels: Levels) -> Forecast:
    """Normal intervals from the variances of Hyndman, Koehler, Ord and Snyder (2008), chapter 6.

    The trend must not be multiplicative. With a multiplicative season the variances are exact for
    one season ahead, and beyond it to first order in sigma2.
    """
    steps, _, last = smooth(form, params, jnp.pad(y, (0, h), constant_values=jnp.nan))
    size = pick(form.error, pick(form.season, steps.base, steps.mean), jnp.ones_like(steps.mean))
    unknown = jnp.isinf(params.sigma2)
    params = dataclasses.replace(params, sigma2=jnp.where(unknown, 0, params.sigma2))
    variance = _variances(form, params, size, _last_observed(y))[-h:]
    mean, base = steps.mean[-h:], steps.base[-h:]
    variance *= pick(form.season, (mean / jnp.where(base == 0, 1, base)) ** 2, 1)
    variance += _of_unseen_seasons(form, last.season, y, base)
    return gaussian_forecast(mean, jnp.where(unknown, jnp.inf, variance), levels)


def _variances(form: Form, params: SmoothingParams, size: Array, known: Array) -> Array:
    """The variance of each value after time `known`, whose own error is in proportion to `size`.

    An error k steps before counts alpha + beta d[k] times, with d[k] = phi + ... + phi^k, and gamma
    times more in its own season. As d[k + 1] = phi (1 + d[k]), running sums over the earlier errors
    of their mean squares times 1, d and d^2 are enough.
    """
    zero = jnp.zeros_like(params.alpha)
    alpha, beta = params.alpha, zero if params.beta is None else params.beta
    phi = zero + 1 if params.phi is None else params.phi
    period = 1 if params.gamma is None else len(params.initial_season)
    decay = phi ** jnp.arange(1, period + 1, dtype=size.dtype)
    cycle_sum, cycle_decay = decay.sum(), decay[-1]

    def step(carry: Any, row: tuple[Array, Array]) -> tuple[Any, Array]:
        ((plain, once, twice), ring), (time, size) = carry, row
        spread = alpha**2 * plain + 2 * alpha * beta * once + beta**2 * twice
        slot, level = time % period, pick(form.season, jnp.where(size == 0, 1, size), 1)
        own, own_once, own_squared = (zero,) * 3 if ring is None else read_row(ring, slot)
        if ring is not None:  # like sums for each season, whose errors grow with the level
            gamma = params.gamma * level
            spread += 2 * gamma * (alpha * own + beta * own_once) + gamma**2 * own_squared
        spread *= params.sigma2
        square = jnp.where(time > known, size**2 + pick(form.error, spread, 0), 0)
        plain += square
        sums = plain, phi * (plain + once), phi**2 * (plain + 2 * once + twice)
        if ring is not None:
            own += square / level
            aged = own, cycle_sum * own + cycle_decay * own_once, own_squared + square / level**2
            ring = write_row(ring, slot, jnp.stack(aged))
        return (sums, ring), spread + params.sigma2 * square

    ring = None if params.gamma is None else jnp.zeros((period, 3), size.dtype)
    return lax.scan(step, ((zero,) * 3, ring), (jnp.arange(len(size)), size))[1]


def _of_unseen_seasons(form: Form, ring: Array | None, y: Array, base: Array) -> Array:
    """The added variance (h,) in seasons that two cycles never showed: that among the seasons."""
    if ring is None:
        return jnp.zeros_like(base)
    period = len(ring)
    seen = jnp.pad(~jnp.isnan(y), (0, -len(y) % period)).reshape(-1, period).any(0)
    unseen = ~seen & (len(y) - start_index(y) >= 2 * period)
    ahead = jnp.resize(jnp.roll(unseen, -len(y)), base.shape)
    return jnp.where(ahead, ring.var() * pick(form.season, base**2, 1), 0)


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
    if last.season is not None:
        spread, more = values.var(0), _of_unseen_seasons(form, last.season, y, steps.base[-h:])
        stretch = jnp.sqrt(1 + more / jnp.where(spread > 0, spread, 1)) - 1
        values += jnp.where(more[None] > 0, stretch[None] * (values - values.mean(0)[None]), 0)
    return dataclasses.replace(simulated_forecast(values, levels), mean=steps.mean[-h:])
