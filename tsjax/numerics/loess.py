"""The local regression inside STL (Cleveland, Cleveland, McRae and Terpenning, 1990)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.gaps import split_missing


class Loess(NamedTuple):
    """Tricube-weighted fits of `degree` 0 or 1 to the nearest `window` observations.

    The fit is made at every `jump`-th point and interpolated between. No window means a mean.
    """

    window: int | None
    degree: int
    jump: int

    def __call__(self, y: Array, weights: Array, length: Array) -> Array:
        """The smooth of `y` (T,) at times -1 .. T; it holds from -1 to `length`. NaN is skipped."""
        times = jnp.arange(-1, len(y) + 1)
        values, seen = split_missing(y)
        # Where every neighbour is an outlier, this lets them count alike.
        weights = jnp.where(seen, jnp.maximum(weights, jnp.finfo(y.dtype).eps ** 2), 0)
        if self.window is None:
            return jnp.full(len(times), weights @ values / _positive(weights.sum()))
        if self.jump == 1:
            return _fit(values, weights, times, self.window, self.degree)
        inner = jnp.minimum(jnp.arange(0, len(y) + self.jump, self.jump), length - 1)
        knots = jnp.concatenate([times[:1], inner, length[None]])
        fitted = _fit(values, weights, knots, self.window, self.degree)
        return jnp.interp(times.astype(y.dtype), knots.astype(y.dtype), fitted)


def neighbourhoods(seen: Array, targets: Array, window: int) -> tuple[Array, Array, Array]:
    """The `window` observations nearest to each target, among those `seen` (T,).

    Returns the times of all observations, followed by times far past the end; the position in
    those of each target's first neighbour; and each target's radius, a positive whole number.
    """
    size, count = len(seen), seen.sum()
    span = min(window, size)
    times = jnp.nonzero(seen, size=size + span, fill_value=4 * size + window)[0]
    # A window moves on once the target is past the middle of its first point and the next one in.
    first = jnp.searchsorted(times[:size] + times[span:], 2 * targets)
    first = jnp.clip(first, 0, jnp.maximum(count - span, 0))
    last = first + jnp.minimum(count, span) - 1
    radius = jnp.maximum(targets - times[first], times[last] - targets)
    return times, first, _positive(radius + jnp.maximum(window - count, 0) // 2)


def tricube(x: Array) -> Array:
    """The weight of a neighbour that lies `x` radii away."""
    near = jnp.where(abs(x) <= 0.001, 1, (1 - abs(x) ** 3) ** 3)
    return jnp.where(abs(x) <= 0.999, near, 0)


def _fit(values: Array, weights: Array, targets: Array, window: int, degree: int) -> Array:
    times, first, radius = neighbourhoods(weights > 0, targets, window)
    span, radius = min(window, len(values)), radius.astype(values.dtype)
    values, weights = (x.at[times].get(mode="fill", fill_value=0) for x in (values, weights))

    def add(sums: tuple[Array, ...], offset: Array) -> tuple[tuple[Array, ...], None]:
        time, value, weight = (
            x.at[first + offset].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for x in (times, values, weights)
        )
        x = (time - targets).astype(values.dtype) / radius
        w = weight * tricube(x)
        terms = (w, w * value, w * x, w * x * x, w * x * value)
        return tuple(total + term for total, term in zip(sums, terms, strict=False)), None

    zeros = (jnp.zeros_like(radius),) * (5 if degree else 2)
    mass, *sums = lax.scan(add, zeros, jnp.arange(span))[0]
    level, *moments = (total / _positive(mass) for total in sums)
    if not degree:
        return level
    centre, square, product = moments
    spread = square - centre**2
    sloped = spread > 1e-6
    return level - jnp.where(sloped, centre * (product - centre * level), 0) / jnp.where(
        sloped, spread, 1
    )


def _positive(x: Array) -> Array:
    return jnp.where(x > 0, x, 1)
