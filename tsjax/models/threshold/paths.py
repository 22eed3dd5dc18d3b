"""Sample paths of a model with regimes."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.models.predictions import safe_sqrt
from tsjax.models.threshold.layout import Layout
from tsjax.numerics.gaps import any_in_batch, observed_mean, start_index


class Steps(NamedTuple):
    """The values along each path, and their means and variances given the path so far."""

    values: Array
    mean: Array
    variance: Array


class Dynamics(NamedTuple):
    """One step of many paths, whose state `past`, (paths, memory), has the latest value first."""

    layout: Layout
    params: Any
    moments: Callable[[Any, Array, Array], tuple[Array, Array]]

    def inputs(self, exog: Array | None, like: Array) -> tuple[Array, Array | None]:
        """The regressors and the delayed outside variable, with a row for each of `like`."""
        regressors = self.layout.regressors(exog, like)
        if exog is None or not self.layout.outside:
            return regressors, None
        return regressors, exog[jnp.maximum(jnp.arange(len(exog)) - self._delay(), 0), 0]

    def run(self, past: Array, inputs: Any, shocks: Array) -> Steps:
        """The paths that follow `past` under `shocks` (h, paths)."""

        def step(past: Array, now: tuple[Any, Array]) -> tuple[Array, Steps]:
            steps = self._step(past, *now)
            return _push(past, steps.values), steps

        return lax.scan(step, past, (inputs, shocks))[1]

    def latest(self, y: Array, end: Array | int, paths: int) -> Array:
        """The state just before row `end`; the mean stands in for what was never observed."""
        size = max(self.layout.memory, 1)
        window = lax.dynamic_slice_in_dim(jnp.pad(y, (size, 0), constant_values=jnp.nan), end, size)
        return jnp.tile(jnp.where(jnp.isnan(window), observed_mean(y), window)[::-1], (paths, 1))

    def bridge(self, y: Array, inputs: Any, draw: Callable[[Array], Array], paths: int) -> Array:
        """The state after `y`, simulated through the gaps since it was last wholly observed.

        `draw(row)` gives the shocks (paths,) for a row of `y`.
        """
        row = jnp.arange(len(y))
        unbroken = row - lax.cummax(jnp.where(jnp.isnan(y), row, -1))
        first = jnp.where(unbroken >= self.layout.memory, row + 1, start_index(y)).max()

        def advance(past: Array, row: Array, value: Array, inputs: Any) -> Array:
            drawn = self._step(past, inputs, draw(row)).values
            moved = _push(past, jnp.where(jnp.isnan(value), drawn, value))
            return jnp.where(row >= first, moved, past)

        def step(past: Array, now: Any) -> tuple[Array, None]:
            needed = any_in_batch(now[0] >= first)
            return lax.cond(needed, advance, lambda past, *_: past, past, *now), None

        return lax.scan(jax.checkpoint(step), self.latest(y, first, paths), (row, y, inputs))[0]

    def _delay(self) -> Array:
        return jnp.array(self.layout.delays)[self.layout.delay_index(self.params.delay)]

    def _step(self, past: Array, inputs: tuple[Array, Array | None], shocks: Array) -> Steps:
        regressors, outside = inputs
        lags, ones = past[:, : self.layout.order], jnp.ones_like(shocks)
        x = jnp.column_stack([ones, lags, jnp.outer(ones, regressors)])
        z = past[:, self._delay() - 1] if outside is None else outside * ones
        mean, variance = self.moments(self.params, x, z)
        # An explosive path stops short of overflow, which would turn every summary into NaN.
        ceiling = float(jnp.finfo(past.dtype).max) ** 0.4
        mean = jnp.clip(mean, -ceiling, ceiling)
        return Steps(mean + safe_sqrt(variance) * shocks, mean, variance)


def _push(past: Array, values: Array) -> Array:
    return jnp.concatenate([values[:, None], past[:, :-1]], axis=1)


def stratified_normals(key: Array | None, paths: int, dtype: Any) -> Callable[[Array], Array]:
    """A function from a step's number to its shocks: even normal quantiles, in a random order."""
    key = jax.random.key(0) if key is None else key
    grid = np.array([NormalDist().inv_cdf((i + 0.5) / paths) for i in range(paths)])
    grid = jnp.asarray(grid / grid.std(), dtype)

    def draw(step: Array) -> Array:
        bits = jax.random.bits(jax.random.fold_in(key, step), (paths,), jnp.uint32)
        return lax.sort_key_val(bits, grid)[1]

    return draw
