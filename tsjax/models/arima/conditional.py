"""The filter behind the conditional sum of squares, with R's conventions.

The first d + D m + p + P m values are conditioned on, and errors before them are zero. A gap after
them has error zero too; one among them takes the value before it.
"""

import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.arima.innovations import Gain, advance, respond
from tsjax.models.arima.params import Process
from tsjax.numerics.gaps import fill_forward, split_missing, start_index
from tsjax.numerics.polynomials import resize


def _steady_gain(process: Process) -> Gain:
    weights = resize(process.ma, max(len(process.ma), len(process.integrated_ar), 1))
    return Gain(weights, 0 * weights, jnp.ones((), weights.dtype))


def _run(process: Process, z: Array) -> tuple[Array, Array]:
    """One-step means, and whether each is past the start-up."""
    ma = _steady_gain(process).weights
    ar = resize(process.integrated_ar, len(ma))
    ready = jnp.arange(len(z)) >= start_index(z) + len(process.integrated_ar)

    def step(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        value, seen, ready = row
        value = jnp.where(ready & ~seen, state[0], value)
        error = jnp.where(ready, value - state[0], 0)
        return advance(state) + ar * value + ma * error, state[0]

    rows = (split_missing(fill_forward(z))[0], ~jnp.isnan(z), ready)
    return lax.scan(step, 0 * ma, rows)[1], ready


def one_step(process: Process, z: Array) -> tuple[Array, Array]:
    """One-step errors and their variances (T,). The variance is NaN where there is no error."""
    (means, ready), (values, seen) = _run(process, z), split_missing(z)
    return values - means, jnp.where(ready & seen, jnp.ones_like(z), jnp.nan)


def predict(process: Process, z: Array, h: int) -> tuple[Array, Array, Array, Array]:
    """One-step means and variances (T,), then those 1 .. h steps after the end."""
    means, ready = _run(process, jnp.pad(z, (0, h), constant_values=jnp.nan))
    variances = jnp.where(ready[:-h], jnp.ones_like(z), jnp.nan)
    # Gaps at the end lengthen the horizon.
    squares = response(process, z, resize(jnp.ones(1, z.dtype), len(z) + h)) ** 2
    trailing = jnp.argmax(~jnp.isnan(z[::-1]))
    ahead = lax.dynamic_slice_in_dim(jnp.cumsum(squares), trailing, h)
    return means[:-h], variances, means[-h:], ahead


def response(process: Process, _z: Array, shocks: Array) -> Array:
    """How far the next values lie from their forecasts, given standardised `shocks` (h,)."""
    return respond(process, _steady_gain(process), shocks)
