"""A series as the kernels take it: its differences, moved to the front, and where its gaps are."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.arma.differencing import Differencing
from tsjax.numerics.arma.gapped import ORDINARY
from tsjax.numerics.arma.pins import Diffuse, diffuse_start
from tsjax.numerics.gaps import fill_forward, shift, start_index

FEW_GAPS = 16


class Gaps(NamedTuple):
    """What the gaps of a series mean for its filter, whatever the parameters."""

    kinds: Array  # (T,) `ORDINARY`, or the row of `forced` that applies
    forced: Array  # (degree + 1, degree + 1): a moving average's gain at each pin, and at a gap
    used_up: Array  # the degree of the differences that are switched on
    times: Array  # (FEW_GAPS,) of the first gaps
    count: Array  # of the gaps; more than `FEW_GAPS` if the values do not determine them all
    log_pins: Array  # as in `Diffuse`


class Layout(NamedTuple):
    """Which rows of a series the kernel runs over, and how."""

    first: Array
    length: Array
    gaps: Gaps | None  # None for the filter that takes complete series

    def to_front(self, x: Array) -> Array:
        """Those rows of `x` (T,), followed by zeros."""
        return jnp.where(jnp.arange(len(x)) < self.length, _move(x, -self.first), 0)

    def differences(self, differencing: Differencing, x: Array) -> Array:
        """Of `x` (T,), which has the series' gaps, as the kernel takes them."""
        x = self.filled(differencing, x)[0]
        return self.to_front(differencing.times(x)[: len(x)])

    def filled(self, differencing: Differencing, x: Array) -> tuple[Array, Array]:
        """`x` less a level, with zeros before its start and something in each gap; that level."""
        if self.gaps is None:
            return jnp.where(jnp.isnan(x), 0, x), jnp.zeros((), x.dtype)
        # Any values would do, and differences ignore a level. These choices save digits.
        known = lax.stop_gradient(x)
        level = jnp.where(differencing.count > 0, jnp.nan_to_num(known[self.first]), 0)
        x = jnp.where(jnp.isnan(x), fill_forward(known), x) - level
        return jnp.where(jnp.isnan(x), 0, x), level


def complete_layout(differencing: Differencing, y: Array) -> Layout:
    """For `y` (T,) with no gaps after its start."""
    first = (jnp.isnan(y).sum(dtype=jnp.int32) + differencing.used_up).astype(jnp.int32)
    return Layout(first, jnp.maximum(len(y) - first, 0), None)


def gapped_layout(differencing: Differencing, y: Array, diffuse: Diffuse | None = None) -> Layout:
    """For any `y` (T,), up to its last value."""
    seen, degree = ~jnp.isnan(y), differencing.degree
    first = start_index(y).astype(jnp.int32)
    length = jnp.where(seen.any(), len(y) - jnp.argmax(seen[::-1]).astype(jnp.int32) - first, 0)
    diffuse = diffuse or diffuse_start(differencing, degree, y)
    used_up, pins = jnp.asarray(differencing.used_up, jnp.int32), seen & diffuse.unknown
    kinds = jnp.where(pins, diffuse.pinned, jnp.where(seen, jnp.int32(ORDINARY), degree))
    kinds = shift(kinds, -first, ORDINARY)
    # The kernel's state is the predictions times the differences.
    forced = differencing.times(jnp.ones(1, y.dtype))[None]
    if degree:
        gains = jax.vmap(differencing.times)(diffuse.gains[:, :degree])[:, : degree + 1]
        gains = jnp.where(jnp.arange(degree + 1)[None] < used_up, gains, 0)
        forced = jnp.concatenate([gains, forced])
    so_far = jnp.cumsum((kinds == degree) & (jnp.arange(len(y)) < length), dtype=jnp.int32)
    times = (so_far[None] <= jnp.arange(FEW_GAPS)[:, None]).sum(1, dtype=jnp.int32)
    count = jnp.where(pins.sum() < used_up, FEW_GAPS + 1, so_far[-1])
    return Layout(first, length, Gaps(kinds, forced, used_up, times, count, diffuse.log_pins))


@jax.custom_vjp
def _move(x: Array, by: Array) -> Array:
    """`shift` with zeros, as one slice; its adjoint is another, where autodiff would scatter."""
    start = jnp.clip(len(x) - by, 0, 2 * len(x))
    return lax.dynamic_slice_in_dim(jnp.pad(x, len(x)), start, len(x), allow_negative_indices=False)


_move.defvjp(lambda x, by: (_move(x, by), by), lambda by, slope: (_move(slope, -by), None))
