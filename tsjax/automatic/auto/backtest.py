"""Fitting `Auto`'s members to a series, and to the same series cut short, to see how they fare."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.automatic.auto.members import Layout, Members, explained, fit_members, predict
from tsjax.automatic.auto.smoothers import FEWEST
from tsjax.numerics.gaps import shift, start_index

WINDOWS = 3
_FARTHEST = 48


class Trials(NamedTuple):
    """Forecasts from earlier origins, the latest first.

    Attributes:
        means, variances: (windows, scales, kinds, steps), each on its own scale.
        usable: (windows, scales, kinds).
        actual: (windows, steps), NaN past the horizon.
    """

    means: Array
    variances: Array
    usable: Array
    actual: Array


def fit_and_try(
    y: Array, z: Array, x: Array, weights: Array, layout: Layout
) -> tuple[Members, Array, Trials]:
    """The members on each scale of `z` (2, T), their seasons (2, K, T), and their trials on `y`."""
    length = len(y) - start_index(y)

    def horizon(length: Array | int) -> Array:
        return jnp.minimum(jnp.minimum(1.5 * jnp.sqrt(length), length / 6), _FARTHEST).astype(int)

    steps = max(min(int(1.5 * len(y) ** 0.5) + 1, _FARTHEST), 1)
    later = jnp.pad(jnp.where(weights > 0, y, jnp.nan), (0, steps), constant_values=jnp.nan)

    def window(back: Array) -> tuple[Members, Array, Trials]:
        rows = shift(jnp.pad(x, ((0, steps), (0, 0))), back, 0)

        def on_scale(z: Array) -> tuple[Members, Array, tuple[Array, Array]]:
            z = shift(z, back)
            members, seasons = fit_members(z, rows[: len(y)], shift(weights, back, 0), layout)
            parts = explained(members, z, rows, seasons, layout.periods)
            return members, seasons, predict(members, z, *parts, jnp.zeros(steps, z.dtype))

        members, seasons, ahead = jax.vmap(on_scale)(z)
        actual = lax.dynamic_slice_in_dim(later, len(y) - back, steps)
        actual = jnp.where(jnp.arange(steps) < horizon(length), actual, jnp.nan)
        enough = (~jnp.isnan(shift(y, back))).sum() >= FEWEST
        actual = jnp.where(enough, actual, jnp.nan)
        return members, seasons, Trials(*ahead, usable_kinds(members), actual)

    members, seasons, trials = lax.map(window, horizon(length) * jnp.arange(WINDOWS + 1))
    members, seasons = jax.tree.map(lambda leaf: leaf[0], (members, seasons))
    return members, seasons, jax.tree.map(lambda leaf: leaf[1:], trials)


def usable_kinds(members: Members) -> Array:
    """Which members (scales, kinds) had enough data."""
    smoothers = jnp.ones(members.smoothers.alpha.shape, bool)
    return jnp.concatenate([smoothers, members.autoregressions.usable], 1)
