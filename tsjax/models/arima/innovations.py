"""The exact filter for a series without gaps, at O(state) a step.

The state covariance of a time-invariant Kalman filter changes by a matrix of rank one at each
step, so it never has to be formed (the Chandrasekhar recursions). Here the series is differenced
and its AR part applied beforehand, which leaves the recursion of a moving average.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.models.arima.params import Process
from tsjax.numerics.gaps import split_missing
from tsjax.numerics.polynomials import autoregress, resize, with_leading_one


class Gain(NamedTuple):
    """The part of the filter that does not depend on the data. Lanes may follow each shape."""

    weights: Array  # (r,) the response of the next r values to a one-step error
    change: Array  # (r,) the factor of the rank-one change in the state covariance
    variance: Array  # () of the one-step error


def initial_gain(process: Process) -> Gain:
    """The gain at the first differenced observation."""
    size = max(len(process.ar), len(process.ma), 1)
    acov = process.autocovariance(size + 1)
    ahead = process.apply_ar(acov[1:])
    return Gain(ahead / acov[0] - resize(process.ar, size), ahead, acov[0])


def advance(x: Array) -> Array:
    """`x` moved up a row, with zeros last."""
    return lax.pad(x, np.zeros((), x.dtype), [(-1, 1, 0)] + [(0, 0, 0)] * (x.ndim - 1))


def next_gain(gain: Gain) -> Gain:
    """The gain one observation later."""
    weights, change, variance = gain
    ratio = change[0] / variance
    variance = variance - ratio * change[0]
    change = advance(change) - change[:1] * weights
    return Gain(weights - (ratio / variance)[None] * change, change, variance)


def _run(process: Process, z: Array) -> tuple[Array, Array, Array, Array, Gain]:
    """The differences, and the one-step errors and variances, then the last state and gain."""
    w, seen = split_missing(process.differencing.apply(z))

    def step(carry: tuple[Array, Gain], row: tuple[Array, Array]) -> tuple:
        (state, gain), (value, started) = carry, row
        error = value - state[0]
        later = jax.tree.map(lambda a, b: jnp.where(started, a, b), next_gain(gain), gain)
        return (advance(state) + gain.weights * error, later), (error, gain.variance)

    gain = initial_gain(process)
    rows = (process.apply_ar(w), seen)
    (state, gain), (errors, variances) = lax.scan(step, (0 * gain.weights, gain), rows)
    return w, errors, jnp.where(seen, variances, jnp.nan), state, gain


def one_step(process: Process, z: Array) -> tuple[Array, Array]:
    """One-step errors and their variances (T,). The variance is NaN where there is no error."""
    return _run(process, z)[1:3]


def predict(process: Process, z: Array, h: int) -> tuple[Array, Array, Array, Array]:
    """One-step means and variances (T,), then those 1 .. h steps after the end."""
    w, errors, variances, state, gain = _run(process, z)
    differences = autoregress(process.ar, resize(state, h), w)
    # A difference that is switched off has zero weights, which a NaN before the start would spoil.
    recent = jnp.where(jnp.arange(len(z)) < len(z) - process.differencing.used_up, 0, z)
    ahead = autoregress(process.differencing.as_ar(z.dtype), differences, recent)
    return z - errors, variances, ahead, error_variances(process, gain, h)


def response(process: Process, z: Array, shocks: Array) -> Array:
    """How far the next values lie from their forecasts, given standardised `shocks` (h,)."""
    return respond(process, _run(process, z)[-1], shocks)


def respond(process: Process, gain: Gain, shocks: Array) -> Array:
    """`response` from a known gain. From the initial gain, this simulates the process."""

    def step(carry: tuple[Array, Gain], shock: Array) -> tuple:
        state, gain = carry
        error = jnp.sqrt(gain.variance) * shock
        return (advance(state) + gain.weights * error, next_gain(gain)), state[0] + error

    moving = lax.scan(step, (0 * gain.weights, gain), shocks)[1]
    return autoregress(process.integrated_ar, moving)


def error_variances(process: Process, gain: Gain, h: int) -> Array:
    """Variances of the forecast errors 1 .. h steps ahead, exact in a finite sample."""
    # A step further ahead adds the effect of one shock, and loses what the oldest value told.
    drives = jnp.stack(
        [resize(with_leading_one(gain.weights), h), resize(jnp.pad(gain.change, (1, 0)), h)]
    )
    shock, oldest = jax.vmap(lambda drive: autoregress(process.integrated_ar, drive))(drives)
    return jnp.cumsum(gain.variance * shock**2 - oldest**2 / gain.variance)
