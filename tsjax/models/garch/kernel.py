"""The likelihood of any variance equation and its gradient, for many series at once.

The loops are `Recursion.filter` and its adjoint. Only the levels are stored: each step's
derivatives are taken inside the backward loop, which keeps both loops in one CPU routine.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.garch.recursions import Recursion
from tsjax.numerics.lanes import lane_objective, lane_scan


class Inputs(NamedTuple):
    """What the variance equation starts from."""

    recursion: Recursion
    expected: tuple[Array, Array] | None  # `mean_news`, if there may be gaps
    state: Array
    residuals: Array  # (T,)
    intercepts: Array  # (T,), or () if they are all the same


@lane_objective
def objective(inputs: Inputs, data: tuple[Array, Array]) -> tuple[Array, Any, Inputs]:
    """Minus the log-likelihood, given which time points (T,) have started and are counted."""
    recursion, expected, state, residuals, intercepts = inputs
    started, counted = data
    # XLA aborts on a fused loop that is given an array which it never reads.
    seen = None if expected is None else counted
    varying = intercepts.ndim == 2
    length = jnp.where(counted.any(1), jnp.arange(len(counted), dtype=jnp.int32) + 1, 0).max()

    def advance(weights: Any, state: Array, level: Array, residual: Array, seen: Array) -> Array:
        recursion, expected = weights
        return recursion.advance(
            state, recursion.news_or_mean(residual, level, seen, expected), level
        )

    weights, advance = (recursion, expected), _over_lanes(advance)

    def forward(state: Array, row: Any) -> tuple[Array, Array]:
        residual, intercept, started, seen = row
        level = (intercept if varying else intercepts) + state[0]
        return jnp.where(
            started[None], advance(weights, state, level, residual, seen), state
        ), level

    rows = (residuals, intercepts if varying else None, started, seen)
    levels = lane_scan(forward, state, rows, length, fill=1)[1]
    value, pull_back = jax.vjp(
        lambda *x: _over_lanes(_loss)(*x, counted), recursion, levels, residuals
    )
    d_recursion, d_levels, d_residuals = pull_back(jnp.ones_like(value))

    def backward(carry: Any, row: Any) -> tuple[Any, tuple[Array, Array]]:
        (later, d_weights), (level, residual, started, seen, d_level, d_residual) = carry, row
        step = jax.vjp(
            lambda w, s, v, e: advance(w, s, v, e, seen), weights, later, level, residual
        )[1]
        added, d_state, through_level, through_residual = step(jnp.where(started[None], later, 0))
        d_level += through_level
        d_state = jnp.where(started[None], jnp.concatenate([d_level[None], d_state[1:]]), later)
        return (d_state, jax.tree.map(jnp.add, d_weights, added)), (
            d_level,
            d_residual + through_residual,
        )

    start = (jnp.zeros_like(state), (d_recursion, jax.tree.map(jnp.zeros_like, expected)))
    rows = (levels, residuals, started, seen, d_levels, d_residuals)
    (d_state, d_weights), (d_levels, d_residuals) = lane_scan(
        backward, start, rows, length, reverse=True
    )
    d_intercepts = d_levels if varying else d_levels.sum(0)
    return value, (), Inputs(d_weights[0], d_weights[1], d_state, d_residuals, d_intercepts)


def _loss(recursion: Recursion, levels: Array, residuals: Array, counted: Array) -> Array:
    return -recursion.log_densities(levels, residuals, counted).sum()


def _over_lanes(function: Callable[..., Array]) -> Callable[..., Array]:
    return jax.vmap(function, -1, -1)
