"""An autoregression on a few lags, which may be long and may be traced.

Least squares often leaves a root just inside the unit circle, and iterated forecasts then grow
without limit. Shrinking the coefficients would cure that, but would also fade the season. So a
forecast is split into the seasonal naive one and a departure from it, and only the departure is
fed back through shrunken coefficients. A stable model is not changed, nor is any one-step forecast.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.gaps import branch_on_gaps, shift, split_missing, start_index
from tsjax.numerics.lanes import write_row
from tsjax.numerics.polynomials import ar_to_pacf
from tsjax.numerics.seasons import fill_by_season, repeat_last_cycle, steps_since_observed

# Growth over the longest lag, as a logarithm: what passes for a unit root, and the least damping.
_UNIT_ROOT, _LEAST = 1e-4, 1e-2
_HALVINGS = 6


class SparseAR(NamedTuple):
    """y[t] = intercept + sum(ar * y[t - lags]), with the whole `period` of its naive forecast."""

    lags: Array
    ar: Array
    intercept: Array
    period: Array | int
    damping: Array


def lagged(y: Array, lags: Array) -> Array:
    """`y` (T,) at each of `lags` (k,), as columns; NaN before the sample."""
    return jax.vmap(lambda lag: shift(y, lag), out_axes=1)(lags)


def stable_damping(lags: Array, ar: Array, reach: int) -> Array:
    """1 if no root is explosive, or else nearly the largest d for which ar * d**lags is stable.

    `reach` is at least the longest lag. The result is a step function, and has no gradient.
    """
    ar = lax.stop_gradient(ar)
    longest = jnp.where(ar != 0, lags, 1).max().astype(ar.dtype)
    full = jnp.where(jnp.arange(1, reach + 1)[:, None] == lags[None], ar[None], 0).sum(1)
    powers = jnp.arange(1, reach + 1, dtype=ar.dtype)

    def halve(bounds: Array, first: Array) -> tuple[Array, Array]:
        middle = jnp.sqrt(bounds.prod())
        rate = jnp.where(first, _UNIT_ROOT / longest, middle)
        stable = (abs(ar_to_pacf(full * jnp.exp(-rate * powers))) < 1).all()
        half = jnp.where(stable, bounds.at[1].set(middle), bounds.at[0].set(middle))
        return jnp.where(first, bounds, half), stable

    # Coefficients whose sizes add up to less than 1 are stable.
    enough = jnp.log(math.e + abs(ar).sum())
    rounds = jnp.arange(_HALVINGS + 1) == 0
    bounds, stable = lax.scan(halve, jnp.stack([_LEAST / longest, enough]), rounds)
    return jnp.where(stable[0], 1, jnp.exp(-bounds[1]))


def one_step(model: SparseAR, y: Array) -> tuple[Array, Array]:
    """The mean (T,) of each value given those before, and its variance over that of an error.

    Both are NaN until the longest lag is within the series. A missing lag is replaced by its own
    prediction.
    """

    def complete() -> tuple[Array, Array]:
        return model.intercept + split_missing(lagged(y, model.lags))[0] @ model.ar, jnp.ones_like(
            y
        )

    mean, spread = branch_on_gaps(y, lambda: _across_gaps(model, y, jnp.zeros_like(y)), complete)
    ready = jnp.arange(len(y)) >= start_index(y) + model.lags.max()
    return jnp.where(ready, mean, jnp.nan), jnp.where(ready, spread, jnp.nan)


def ahead(model: SparseAR, y: Array, errors: Array) -> tuple[Array, Array]:
    """As `one_step`, for the h steps after `y`; each is then moved by its one of `errors` (h,)."""
    h, size = len(errors), len(y) + len(errors)

    def with_gaps() -> tuple[Array, Array]:
        whole = jnp.pad(y, (0, h), constant_values=jnp.nan)
        mean, spread = _across_gaps(model, whole, jnp.pad(errors, (len(y), 0)))
        return mean[-h:], spread[-h:]

    def complete() -> tuple[Array, Array]:
        naive = repeat_last_cycle(split_missing(y)[0], jnp.asarray(len(y) - 1), model.period, size)
        return _iterate(model, naive, errors, jnp.ones(h, bool))

    mean, spread = branch_on_gaps(y, with_gaps, complete)
    return mean + errors, spread


def _across_gaps(model: SparseAR, y: Array, errors: Array) -> tuple[Array, Array]:
    unknown = jnp.isnan(y) & (jnp.arange(len(y)) >= start_index(y) + model.lags.max())
    naive = split_missing(fill_by_season(y, model.period))[0]
    mean, spread = _iterate(model, naive, errors, unknown)
    steps = steps_since_observed(y)
    spread = spread[steps - 1]
    # The errors of earlier gaps count only where a lag falls on them, and as independent.
    earlier = split_missing(lagged(jnp.where(unknown, spread, 0), model.lags))[0]
    earlier = jnp.where(model.lags[None] >= steps[:, None], earlier, 0)
    return mean, spread + earlier @ _feedback(model) ** 2


def _iterate(model: SparseAR, naive: Array, errors: Array, unknown: Array) -> tuple[Array, Array]:
    """Means for the last n points of `naive`, and the relative variances 1 to n steps ahead."""
    count = len(errors)
    times = len(naive) - count + jnp.arange(count)
    direct = model.intercept + naive[jnp.maximum(times[:, None] - model.lags[None], 0)] @ model.ar
    impulse = jnp.zeros_like(errors).at[0].set(1)
    drives = jnp.stack([direct - naive[-count:] + errors, impulse])
    carried, echo = jax.vmap(_feed_back, (None, None, 0, 0))(
        model.lags, _feedback(model), drives, jnp.stack([unknown, jnp.ones_like(unknown)])
    )
    return direct + carried, jnp.cumsum((impulse + echo) ** 2)


def _feedback(model: SparseAR) -> Array:
    return model.ar * model.damping ** model.lags.astype(model.ar.dtype)


def _feed_back(lags: Array, ar: Array, drive: Array, active: Array) -> Array:
    """c[t] = sum(ar * x[t - lags]), where x is `drive + c` if `active`, and otherwise 0."""

    def step(past: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        time, push, on = row
        carried = (jnp.where(time >= lags, past[jnp.maximum(time - lags, 0)], 0) * ar).sum()
        return write_row(past, time, jnp.where(on, push + carried, 0)), carried

    return lax.scan(step, jnp.zeros_like(drive), (jnp.arange(len(drive)), drive, active))[1]
