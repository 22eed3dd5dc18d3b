"""The one recursion behind every exponential smoothing model, in error-correction form.

A multiplicative season is updated against the new level, as in Winters' method, R's `HoltWinters`
and statsmodels' `ETSModel`. (R's `ets` uses the predicted level.)
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.smoothing.params import Form, SmoothingParams, pick
from tsjax.numerics.gaps import split_missing, start_index
from tsjax.numerics.lanes import read_row, write_row


class State(NamedTuple):
    """The level, trend and season; None for those that the model lacks."""

    level: Array
    trend: Any
    season: Any


class Step(NamedTuple):
    """What one time point shows: its prediction, that without the season, and the error."""

    mean: Array
    base: Array
    error: Array


def update(
    form: Form, params: SmoothingParams, state: State, error_from: Callable[[Array], Array]
) -> tuple[State, Step]:
    """One time point. Here `state.season` is the single entry now due; lanes may follow shapes."""
    level, trend, season = state
    if trend is not None and params.phi is not None:
        trend = jnp.maximum(trend, 1e-30) ** params.phi if form.trend else params.phi * trend
    base = level if trend is None else level * trend if form.trend else level + trend
    factor = 1 if season is None else pick(form.season, season, 1)
    mean = base if season is None else pick(form.season, base * season, base + season)
    error = error_from(mean)
    adjusted = error / factor
    new_level = base + params.alpha * adjusted
    if trend is not None:
        trend = trend + params.beta * (adjusted / level if form.trend else adjusted)
    if season is not None:
        season = season + params.gamma * error / pick(form.season, new_level, 1)
    return State(new_level, trend, season), Step(mean, base, error)


def due(state: State, time: Array) -> State:
    """`state` with just the seasonal entry for `time`; entry k of the ring serves times k mod m."""
    if state.season is None:
        return state
    return state._replace(season=read_row(state.season, _slot(state.season, time)))


def stored(ring: Any, state: State, time: Array) -> State:
    """The inverse of `due`: `state` with its seasonal entry put back in the `ring`."""
    if ring is None:
        return state
    return state._replace(season=write_row(ring, _slot(ring, time), state.season))


def _slot(ring: Array, time: Array) -> Array:
    return lax.rem(time, jnp.asarray(len(ring), time.dtype))


def initial_state(params: SmoothingParams, start: Array | int = 0) -> State:
    """The state before a series whose first observation is at time `start`."""
    season = params.initial_season
    ring = None if season is None else jnp.roll(season, start)
    return State(params.initial_level, params.initial_trend, ring)


def smooth(form: Form, params: SmoothingParams, y: Array) -> tuple[Step, State, State]:
    """Each time point's `Step`, the level and trend after each, and the last state.

    At a gap the error is 0. Before the series starts, the state waits.
    """
    values, seen = split_missing(y)
    start = start_index(y)

    def step(state: State, row: tuple[Array, Array, Array]) -> tuple[State, Any]:
        value, observed, time = row
        new, shown = update(
            form, params, due(state, time), lambda mean: jnp.where(observed, value - mean, 0)
        )
        level = jnp.where(time >= start, new.level, state.level)
        trend = None if new.trend is None else jnp.where(time >= start, new.trend, state.trend)
        later = stored(state.season, State(level, trend, new.season), time)
        return later, (shown, State(level, trend, None))

    rows = (values, seen, jnp.arange(len(y)))
    last, (steps, states) = lax.scan(step, initial_state(params, start), rows)
    return steps, states, last


def generate(
    form: Form, params: SmoothingParams, state: State, time: Array, shock: Array
) -> tuple[State, Array]:
    """The next state and value, given a standardised shock."""
    sigma = jnp.sqrt(jnp.maximum(params.sigma2, jnp.finfo(shock.dtype).tiny))
    new, shown = update(
        form, params, due(state, time), lambda mean: sigma * shock * pick(form.error, mean, 1)
    )
    return stored(state.season, new, time), shown.mean + shown.error


def path(form: Form, params: SmoothingParams, state: State, first: int, shocks: Array) -> Array:
    """The values from time `first` on, given standardised `shocks` (h,)."""
    rows = (first + jnp.arange(len(shocks)), shocks)
    return lax.scan(lambda state, row: generate(form, params, state, *row), state, rows)[1]
