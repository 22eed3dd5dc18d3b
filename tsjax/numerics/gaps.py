"""Missing values: NaN-safe arithmetic, later starts, and the choice of a gap-free fast path."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Result = TypeVar("Result")

# True or False while code is traced for data known to have, or not to have, gaps. It is part of
# jit's cache key, so each case compiles only its own branch.
known_gaps = jax.make_user_context(None)


def split_missing(y: Array) -> tuple[Array, Array]:
    """`y` with zeros for NaN, so that gradients stay finite, and the mask of observed entries."""
    seen = ~jnp.isnan(y)
    return jnp.where(seen, y, 0), seen


def observed_mean(y: Array) -> Array:
    """The mean over time (axis 0) of the observed entries; 0 if there are none."""
    values, seen = split_missing(y)
    return values.sum(0) / jnp.maximum(seen.sum(0), 1).astype(y.dtype)


def observed_rms(y: Array) -> Array:
    """The root mean square over time of the observed entries, safe from overflow."""
    peak = lax.stop_gradient(jnp.abs(split_missing(y)[0]).max(0, initial=0))
    positive = peak > 0
    values, seen = split_missing(y)
    scaled = values / jnp.where(positive, peak, 1)[None]
    square = (scaled**2).sum(0) / jnp.maximum(seen.sum(0), 1).astype(y.dtype)
    return peak * jnp.sqrt(jnp.where(positive, square, 1))


def start_index(y: Array) -> Array:
    """The index of the first row of `y` (T, ...) with an observed entry, or 0 if none has."""
    # XLA vectorises a minimum, but not an argmax.
    first = jnp.where(jnp.isnan(y).reshape(len(y), -1).all(1), len(y), jnp.arange(len(y))).min()
    return jnp.where(first < len(y), first, 0)


def shift(x: Array, by: Array | int, fill: float = jnp.nan) -> Array:
    """`x` (T, ...) moved `by` rows later, or earlier if negative; vacated rows hold `fill`.

    `shift(y, -start_index(y))` turns a later start into padding at the end.
    """
    source = jnp.arange(len(x)) - by
    inside = ((source >= 0) & (source < len(x))).reshape(-1, *[1] * (x.ndim - 1))
    return jnp.where(inside, x.at[source].get(mode="clip", wrap_negative_indices=False), fill)


def fill_forward(x: Array) -> Array:
    """`x` (T, ...) with each gap holding the last observed value; leading NaNs stay."""

    def step(last: Array, row: Array) -> tuple[Array, Array]:
        last = jnp.where(jnp.isnan(row), last, row)
        return last, last

    return lax.scan(step, x[0], x)[1]


def interpolate(y: Array) -> Array:
    """`y` (T, ...) with straight lines across its inner gaps; NaN stays at either end."""
    values, seen = split_missing(y)
    row = jnp.arange(len(y)).reshape(-1, *[1] * (y.ndim - 1))
    before = lax.cummax(jnp.where(seen, row, -1))
    after = lax.cummin(jnp.where(seen, row, len(y)), reverse=True)
    left, right = (jnp.take_along_axis(values, at, 0, mode="clip") for at in (before, after))
    share = ((row - before) / jnp.maximum(after - before, 1)).astype(y.dtype)
    return jnp.where((before >= 0) & (after < len(y)), left + share * (right - left), jnp.nan)


def has_gaps(y: Any, time_axis: int = 0) -> Any:
    """Whether anything is missing after the start, for each entry of the axes before time.

    A missing last value is a gap. NumPy arrays stay on the host.
    """
    missing = (y != y).reshape(*y.shape[: time_axis + 1], -1)
    empty, partial = missing.all(-1), missing.any(-1)
    return (partial & ~empty).any(-1) | (empty[..., 1:] & ~empty[..., :-1]).any(-1)


def branch_on_gaps(
    y: Array, with_gaps: Callable[[], Result], complete: Callable[[], Result]
) -> Result:
    """`complete()` if `y` has no gaps after its start, else `with_gaps()`.

    `with_gaps` must also be right for complete series: under `vmap` the whole batch takes it if
    any series has a gap, so that the choice stays a branch and only one side runs.
    """
    if known_gaps.value is not None:
        return with_gaps() if known_gaps.value else complete()
    return lax.cond(any_in_batch(has_gaps(y)), with_gaps, complete)


@jax.custom_batching.custom_vmap
def any_in_batch(flag: Array) -> Array:
    """`flag`, or under `vmap` whether it is true anywhere in the batch."""
    return flag


@any_in_batch.def_vmap
def _any_in_batch_rule(_size: int, _batched: Any, flags: Array) -> tuple[Array, bool]:
    return any_in_batch(flags.any()), False
