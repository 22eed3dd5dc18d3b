"""Gaps filled from both sides, by the Kalman smoother on the covariance filter's state."""

import jax.numpy as jnp
from jax import Array

from tsjax.models.arima.covariance_filter import (
    initial_covariance,
    state_size,
    transition,
)
from tsjax.models.arima.params import Process
from tsjax.models.smoothed import Smoothed, smooth_chain
from tsjax.numerics.polynomials import psi_weights, resize
from tsjax.numerics.state_space import Chain, System


def fill_gaps(process: Process, sigma2: Array, y: Array, regression: Array) -> Smoothed:
    """Smooth `y`, which is `regression` (T,) plus the process times sqrt(`sigma2`)."""
    size = state_size(process)
    ar = resize(process.integrated_ar, size)
    psi = psi_weights(process.integrated_ar, process.ma, size)
    first, zeros = jnp.eye(1, size, dtype=y.dtype), jnp.zeros(size, y.dtype)
    disturbance = jnp.outer(psi, psi)

    def at(offset: Array) -> System:
        observed = first, offset[None], zeros[:1]
        return System(lambda x: transition(ar, x), zeros, disturbance, *observed, first[:0])

    diffuse = jnp.asarray(process.differencing.null_space(size), y.dtype)
    # The means do not depend on sigma2, so a unit variance serves an exact fit too.
    unit = smooth_chain(Chain(at, regression, zeros, initial_covariance(process), diffuse), y)
    known = jnp.isfinite(unit.variance)
    variance = jnp.where(known, sigma2 * jnp.where(known, unit.variance, 0), unit.variance)
    return Smoothed(unit.mean, variance, None)
