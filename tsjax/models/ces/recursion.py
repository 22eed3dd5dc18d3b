"""The parameters and one time step of complex exponential smoothing."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.gaps import split_missing, start_index


class CESParams(eqx.Module):
    """The parameters of `CES`. What the model lacks is None.

    Attributes:
        alpha0, alpha1: The real and imaginary parts of the level's weight. With alpha1 = 1 it is
            simple smoothing with the weight alpha0 - 1; above 1 forecasts grow, and below decay.
        beta0, beta1: The same for a full season. A partial one has only the plain weight beta0.
        initial_level: The level at the first observation.
        initial_season: (period,), from the first observation on, with sum 0.
        sigma2: The variance of a one-step error.
    """

    alpha0: Any
    alpha1: Any
    beta0: Any
    beta1: Any
    initial_level: Any
    initial_season: Any
    sigma2: Any


class State(NamedTuple):
    """The real and imaginary parts of the level and of the season, the next season first."""

    level: Array
    potential: Array
    season: Any = None
    season_potential: Any = None

    @property
    def mean(self) -> Array:
        """The prediction."""
        return self.level if self.season is None else self.level + self.season[0]


def initial_state(params: CESParams) -> State:
    """Each imaginary part starts where it would settle if its real part stayed as it is."""
    level, season = params.initial_level, params.initial_season
    potential = None if params.beta1 is None else season / params.beta0
    return State(level, level / params.alpha0, season, potential)


def advance(params: CESParams, state: State, error: Array) -> State:
    """The state after a one-step `error`."""
    level = _turn(params.alpha0, params.alpha1, state.level, state.potential, error)
    if state.season is None:
        return State(*level)
    if params.beta1 is None:
        return State(*level, _queued(state.season, state.season[0] + params.beta0 * error))
    due = _turn(params.beta0, params.beta1, state.season[0], state.season_potential[0], error)
    return State(*level, _queued(state.season, due[0]), _queued(state.season_potential, due[1]))


def _turn(a0: Array, a1: Array, real: Array, imaginary: Array, error: Array) -> tuple[Array, Array]:
    return (
        real - (1 - a1) * imaginary + (a0 - a1) * error,
        real + (1 - a0) * imaginary + (a0 + a1) * error,
    )


def _queued(queue: Array, last: Array) -> Array:
    return jnp.concatenate([queue[1:], last[None]])


def run(params: CESParams, y: Array) -> tuple[State, Array]:
    """The last state, and the predictions (T,), NaN before the start. At a gap the error is 0."""
    started = jnp.arange(len(y)) >= start_index(y)

    def step(state: State, row: tuple[Array, ...]) -> tuple[State, Array]:
        value, seen, started = row
        later = advance(params, state, jnp.where(seen, value - state.mean, 0))
        return jax.tree.map(partial(jnp.where, started), later, state), state.mean

    last, means = lax.scan(step, initial_state(params), (*split_missing(y), started))
    return last, jnp.where(started, means, jnp.nan)


def path(params: CESParams, state: State, errors: Array) -> Array:
    """The values that follow `state` if their one-step errors are `errors`."""
    return lax.scan(lambda x, e: (advance(params, x, e), x.mean + e), state, errors)[1]
