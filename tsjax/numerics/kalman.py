"""The Kalman filter, with missing values and an exact diffuse start.

The values of one time point are taken in turn, after their noise is decorrelated (Durbin and
Koopman, 2012, section 6.4), so no matrix is inverted and any of them may be missing.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from tsjax.numerics.diffuse import Diffuse, diffuse_pass, in_turn
from tsjax.numerics.gaps import split_missing
from tsjax.numerics.scans import scan_in_blocks
from tsjax.numerics.state_space import (
    Chain,
    System,
    as_matrix,
    both_sides,
    decorrelate,
    product,
    times,
)


class Moments(NamedTuple):
    """A mean and a covariance matrix; while anything is diffuse, their finite parts."""

    mean: Array
    cov: Array


class Update(NamedTuple):
    """One value's news, given all before it."""

    error: Array
    variance: Array
    loadings: Array  # (m,) after decorrelation
    column: Array  # (m,) its covariance with the state
    gain: Array  # (m,)


class Step(NamedTuple):
    """What the filter finds at one time point, or stacked over time."""

    predicted: Moments  # of y, given the time points before
    updates: Update  # for each of the k values in turn
    filtered: Moments  # of the readout, given this time point too
    prior: Moments  # (q + k,) readout and signal, and their covariance (q + k, m) with the state
    values: Array  # (k,) y, or what was drawn for it


class Run(NamedTuple):
    """The filter's results for T time points."""

    steps: Step
    diffuse: Diffuse
    seen: Array  # (T, k)
    started: Array  # (T,)

    @property
    def counted(self) -> Array:
        """(T, k): the values that have a density, as they are not used up by the diffuse start."""
        return self.seen & ~self.diffuse.values.pins

    @property
    def unknown(self) -> Array:
        """(T, k): where the prediction has infinite variance."""
        return (self.diffuse.observed != 0).any(2)


def has_started(seen: Array) -> Array:
    """(T,): true from the first time point with a value in `seen` (T, k)."""
    return jnp.arange(len(seen)) >= jnp.where(seen.any(), jnp.argmax(seen.any(1)), len(seen))


def kalman_filter(chain: Chain, y: Array, shocks: Array | None = None) -> Run:
    """Filter `y` (T, k), in which NaN is missing and leading NaN rows are a later start.

    `shocks` (h, k) adds h time points whose values are drawn: these are their one-step errors,
    standardised by the Cholesky factor. `chain` must then have T + h rows.
    """
    values, seen = split_missing(y)
    draws = None
    if shocks is not None:
        draws = jnp.arange(len(y) + len(shocks)) >= len(y), jnp.concatenate([0 * values, shocks])
        ahead = ((0, len(shocks)), (0, 0))
        values, seen = jnp.pad(values, ahead), jnp.pad(seen, ahead, constant_values=True)
    started = has_started(seen)
    diffuse = diffuse_pass(chain, seen, started)

    def step(state: Moments, inputs: tuple) -> tuple[Moments, Step]:
        row, running, *data = inputs
        system = chain.at(row)
        (mean, cov), found = _observe(system, state, *data)
        mean = system.drift + system.advance(mean[:, None])[:, 0]
        cov = both_sides(system.advance, cov) + system.disturbance
        later = Moments(jnp.where(running, mean, state.mean), jnp.where(running, cov, state.cov))
        return later, found

    pinned = diffuse.values.pins, diffuse.values.gain
    inputs = (chain.rows, started, values, seen, pinned, draws)
    steps = scan_in_blocks(step, Moments(chain.mean, chain.cov), inputs)[1]
    return Run(steps, diffuse, seen, started)


def _observe(
    system: System, state: Moments, y: Array, seen: Array, pinned: tuple, draw: tuple | None
) -> tuple[Moments, Step]:
    noise = decorrelate(system.noise, seen)
    loadings = jnp.where(seen[:, None], system.loadings, 0)
    values = jnp.where(seen, y - system.offset, 0)
    if len(y) > 1 and system.noise.ndim > 1:
        loadings, values = product(noise.forward, loadings), times(noise.forward, values)

    def update(state: Moments, one: tuple) -> tuple[Moments, tuple[Update, Array]]:
        z, value, noise_variance, pins, diffuse_gain, shock = one
        expected, column = (z * state.mean).sum(), times(state.cov, z)
        variance = (z * column).sum() + noise_variance
        positive = variance > 0
        safe = jnp.where(positive, variance, 1)
        error = value - expected
        if draw is not None:
            error = jnp.where(draw[0], jnp.where(positive, jnp.sqrt(safe), variance) * shock, error)
        gain = jnp.where(positive & ~pins, column / safe, diffuse_gain)
        half = jnp.outer(gain, column - 0.5 * variance * gain)
        state = Moments(state.mean + gain * error, state.cov - half - half.T)
        return state, (Update(error, variance, z, column, gain), expected + error)

    each = (loadings, values, noise.variances, *pinned, None if draw is None else draw[1])
    after, (updates, values) = in_turn(update, state, each)

    both, reported = jnp.vstack([system.readout, system.loadings]), len(system.readout)
    prior = Moments(times(both, state.mean), product(both, state.cov))
    spread = product(prior.cov[reported:], system.loadings.T) + as_matrix(system.noise)
    predicted = Moments(system.offset + prior.mean[reported:], spread)
    filtered_cov = product(product(system.readout, after.cov), system.readout.T)
    filtered = Moments(times(system.readout, after.mean), filtered_cov)
    values = system.offset + times(noise.backward, values)
    return after, Step(predicted, updates, filtered, prior, values)
