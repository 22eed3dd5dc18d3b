"""Which observations pin down what differencing removes. This depends on the gaps alone.

That part of the state starts diffuse, exactly (Koopman, 1997). The observations that pin it down
are conditioned on, so without gaps the likelihood is that of the differenced series.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.arma.differencing import Differencing
from tsjax.numerics.gaps import any_in_batch, branch_on_gaps, shift, start_index
from tsjax.numerics.polynomials import resize


class Diffuse(NamedTuple):
    """The diffuse part over time, for a state that holds the next `size` predictions."""

    unknown: Array  # (T,) whether the prediction's variance is infinite
    pinned: Array  # (T,) the number of pins before this time point
    gains: Array  # (degree, size) the response of the state to each pin's error
    log_pins: Array  # twice the log determinant of the pins' dependence on the first values


def transition(ar: Array, x: Array) -> Array:
    """The predictions, or each column of a matrix, one step on; `ar` has as many entries."""
    last = (ar[::-1].reshape(-1, *[1] * (x.ndim - 1)) * x).sum(0, keepdims=True)
    return jnp.concatenate([x[1:], last])


def diffuse_start(differencing: Differencing, size: int, y: Array) -> Diffuse:
    """For the gaps of `y` (T,). `size` is at least the degree of the differences."""
    degree, first = differencing.degree, start_index(y)
    start = jnp.zeros((degree, size), y.dtype), jnp.zeros((), y.dtype), jnp.int32(0)
    if not degree:
        return Diffuse(jnp.zeros(len(y), bool), jnp.zeros(len(y), jnp.int32), *start[:2])
    if degree == 1 and differencing.active is None:  # the first value pins down the level
        later = jnp.arange(len(y)) > first
        return Diffuse(~later, later.astype(jnp.int32), jnp.ones((1, size), y.dtype), start[1])
    ar = resize(differencing.as_ar(y.dtype), size)
    tolerance = 1e-9 if y.dtype == jnp.float64 else 1e-4

    # The covariance is kept as a factor, in which rounding errors stay small.
    def work(carry: Any, observed: Array) -> tuple[Any, Array]:
        factor, gains, logs, pinned = carry
        column = (factor * factor[:1]).sum(1)
        unknown = pinned < differencing.used_up
        unknown &= column[0] > tolerance * (factor**2).sum() / size
        used = observed & unknown
        gain = column / jnp.where(used, column[0], jnp.inf)
        gains = gains + jnp.where(jnp.arange(degree)[:, None] == pinned, gain[None], 0)
        factor = transition(ar, factor - gain[:, None] * factor[:1])
        logs = logs + jnp.log(jnp.where(used, column[0], 1))
        return (factor, gains, logs, pinned + used), unknown

    def step(carry: Any, observed: Array) -> tuple[Any, Any]:
        needed = any_in_batch(carry[-1] < differencing.used_up)
        later, unknown = lax.cond(needed, work, lambda x, _: (x, jnp.array(False)), carry, observed)
        return later, (unknown, carry[-1])

    basis = jnp.asarray(differencing.null_space(size), y.dtype)
    seen = shift(~jnp.isnan(y), -first, False)
    (_, gains, logs, _), (unknown, pinned) = lax.scan(step, (basis, *start), seen)
    logs -= jnp.asarray(differencing.log_volume(size), y.dtype)
    unknown = shift(unknown, first, differencing.used_up > 0)
    return Diffuse(unknown, shift(pinned, first, 0), gains, logs)


def counted(differencing: Differencing, y: Array) -> Array:
    """(T,): the values of `y` that have a density, as they are neither gaps nor pins."""
    return branch_on_gaps(
        y,
        lambda: ~jnp.isnan(y) & ~diffuse_start(differencing, differencing.degree, y).unknown,
        lambda: ~jnp.isnan(differencing.apply(y)),
    )
