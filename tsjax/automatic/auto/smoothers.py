"""Three kinds of exponential smoothing, estimated together on a grid with no search.

They are the Theta method, whose drift is half the slope of the series; smoothing with a drift that
is shrunk by its uncertainty; and a damped trend. Errors are linear in the initial level and slope,
so least squares gives those. The smoothing weights are their means over the grid, by likelihood.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.automatic.auto.arithmetic import line, over, safe_log
from tsjax.numerics.gaps import known_gaps, split_missing, start_index
from tsjax.numerics.seasons import steps_since_observed

NAMES = ("theta", "drift", "damped")
FEWEST = 5

_LEVEL_ONLY = [(alpha, 0, 1) for alpha in (0.05, 0.12, 0.22, 0.35, 0.5, 0.67, 0.84, 1)]
_DAMPED = itertools.product((0.1, 0.25, 0.45, 0.7, 1), (0.03, 0.12, 0.4), (0.87, 0.98))
_GRID = np.array([*_LEVEL_ONLY, *_DAMPED])
_ON_GRID = np.array([_GRID[:, 2] == 1, _GRID[:, 2] == 1, _GRID[:, 2] < 1])
# The squared t statistic at which half of a drift is kept.
_HALF_DRIFT = 6


class Smoothers(NamedTuple):
    """Holt's method with the classical weights; each field has an entry for each kind."""

    alpha: Any
    beta: Any
    phi: Any
    level: Any
    slope: Any
    sigma2: Any


def fit_smoothers(z: Array, weights: Array) -> Smoothers:
    """The three kinds for `z` (T,). With fewer than `FEWEST` values, all repeat the last."""
    origin, count = split_missing(z)[0][start_index(z)], (~jnp.isnan(z)).sum()
    z, half_slope, short = z - origin, line(z)[1] / 2, count < FEWEST

    def profile(grid: Array) -> tuple[Array, Array, Array, Array]:
        """For each kind and point of the `grid`: the level, slope, squares and log posterior."""
        ee, el, es, ll, ls, ss, logs = _cross_products(z, weights, *grid.T)
        rest, moment = ss - ls * over(ls, ll), es - ls * over(el, ll)
        flat, free = ee - el * over(el, ll), -over(moment, rest)
        noise = jnp.maximum(flat + free * moment, 0) / jnp.maximum(count - 3, 1)
        kept = over(free**2 * rest, free**2 * rest + _HALF_DRIFT * noise)
        slope = jnp.where(short, 0, jnp.stack([jnp.full_like(free, half_slope), kept * free, free]))
        squares = flat[None] + slope * (2 * moment[None] + slope * rest[None])
        squares = jnp.where(squares > 64 * jnp.finfo(z.dtype).eps * ee[None], squares, 0)
        posterior = -(count * safe_log(squares) + logs[None]) / 2
        posterior = posterior.at[2].add(-safe_log(rest * ll) / 2)
        return -over(el[None] + slope * ls[None], ll[None]), slope, squares, posterior

    grid = jnp.asarray(_GRID, z.dtype)
    chosen = jax.nn.softmax(profile(grid)[3], where=_ON_GRID) @ grid
    chosen = jnp.where(short, jnp.array([[1, 0, 1]], z.dtype), chosen)
    level, slope, squares = map(jnp.diagonal, profile(chosen)[:3])
    sigma2 = squares / jnp.maximum(count - jnp.where(short, 1, 3), 1)
    return Smoothers(chosen[:, 0], chosen[:, 1], chosen[:, 2], origin + level, slope, sigma2)


def one_step(model: Smoothers, z: Array) -> tuple[Array, Array]:
    """The means and variances (3, T) of each value given those before; NaN before the start."""
    means = _filter(model, z)[1].T
    variances = _variances(model, len(z))[:, steps_since_observed(z) - 1]
    age = (jnp.arange(len(z)) - start_index(z))[None]
    variances = jnp.where(age == 0, model.sigma2[:, None], variances)
    return jnp.where(age >= 0, means, jnp.nan), jnp.where(age >= 0, variances, jnp.nan)


def ahead(model: Smoothers, z: Array, shocks: Array) -> tuple[Array, Array]:
    """The paths (3, h) after `z` under the standardised `shocks` (h,), and the variances."""

    def step(state: tuple[Array, Array], shock: Array) -> tuple[tuple[Array, Array], Array]:
        error = shock * jnp.sqrt(jnp.maximum(model.sigma2, jnp.finfo(z.dtype).tiny))
        return _advance(model[:3], state, error), state[0] + model.phi * state[1] + error

    paths = lax.scan(step, _filter(model, z)[0], shocks)[1].T
    missed = start_index(z[::-1])
    return paths, lax.dynamic_slice_in_dim(
        _variances(model, len(z) + len(shocks)), missed, len(shocks), 1
    )


def _advance(weights: Any, state: tuple[Array, Array], error: Array) -> tuple[Array, Array]:
    (alpha, beta, phi), (level, slope) = weights, state
    return level + phi * slope + alpha * error, phi * slope + alpha * beta * error


def _filter(model: Smoothers, z: Array) -> tuple[tuple[Array, Array], Array]:
    def step(state: tuple[Array, Array], row: tuple[Array, Array, Array]) -> tuple[Any, Array]:
        value, seen, started = row
        mean = state[0] + model.phi * state[1]
        moved = _advance(model[:3], state, jnp.where(seen, value - mean, 0))
        return jax.tree.map(lambda new, old: jnp.where(started, new, old), moved, state), mean

    started = jnp.arange(len(z)) >= start_index(z)
    return lax.scan(step, (model.level, model.slope), (*split_missing(z), started))


def _variances(model: Smoothers, count: int) -> Array:
    alpha, beta, phi = (x[:, None] for x in model[:3])
    steps = jnp.arange(1, count, dtype=alpha.dtype)[None]
    # Where phi is 1 there is no trend to learn, as beta is 0.
    echo = alpha * (1 + beta * over(phi * (1 - phi**steps), 1 - phi))
    return model.sigma2[:, None] * (1 + jnp.pad(jnp.cumsum(echo**2, 1), ((0, 0), (1, 0))))


def _cross_products(z: Array, weights: Array, alpha: Array, beta: Array, phi: Array) -> list[Array]:
    """Weighted products among the errors from a zero state and their derivatives in the initial
    level and slope, and then the sum of the logarithms of the errors' relative variances.
    """
    started = jnp.arange(len(z)) >= start_index(z)
    missed = jnp.where(jnp.arange(len(z)) > start_index(z), steps_since_observed(z) - 1, 0)
    pairs = list(itertools.combinations_with_replacement(range(3), 2))

    def step(carry: Any, row: tuple[Array, ...]) -> tuple[Any, None]:
        (states, sums, logs), (value, seen, started, missed, weight) = carry, row
        errors = [
            jnp.where(seen, target - level - phi * slope, 0)
            for target, (level, slope) in zip((value, 0, 0), states, strict=True)
        ]
        moved = [_advance((alpha, beta, phi), *one) for one in zip(states, errors, strict=True)]
        states = jax.tree.map(lambda new, old: jnp.where(started, new, old), moved, states)
        if known_gaps.value is not False:
            spread = 1 + jnp.where(seen, missed, 0) * alpha**2
            weight, logs = weight / spread, logs + jnp.log(spread)
        sums = [
            total + weight * errors[i] * errors[j]
            for total, (i, j) in zip(sums, pairs, strict=True)
        ]
        return (states, sums, logs), None

    zero = jnp.zeros_like(alpha)
    start = ([(zero, zero), (zero + 1, zero), (zero, zero + 1)], [zero] * len(pairs), zero)
    rows = (*split_missing(z), started, missed.astype(z.dtype), weights)
    _, sums, logs = lax.scan(step, start, rows)[0]
    return [*sums, logs]
