"""What a smoother returns."""

import functools
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.data.arrays import as_floats, is_traced
from tsjax.models.methods import Gives, Method, model_method, on_fit_giving
from tsjax.numerics.kalman import Moments, has_started
from tsjax.numerics.kalman_smoother import kalman_smoother
from tsjax.numerics.state_space import Chain


class States(eqx.Module):
    """Estimates of m states: `mean` (..., m) and `cov` (..., m, m).

    A state that the data do not pin down has a NaN mean and infinite variance and covariances.
    Before the series starts, all is NaN.
    """

    mean: Array
    cov: Array

    @property
    def variance(self) -> Array:
        """The diagonal of `cov`, shaped like `mean`."""
        return self.cov.diagonal(axis1=-2, axis2=-1)


class Smoothed(eqx.Module):
    """A series with its gaps filled from all its values, earlier and later.

    Attributes:
        mean: Shaped like `y`: `y` where it was observed, and its expected value at a gap.
        variance: Of the missing value, noise included; 0 where `y` was observed.
        states: The smoothed states over time, or None for a model whose states have no meaning.

    Both arrays are NaN before the series starts. A gap that the data say nothing of, such as a
    season that is never observed, has a NaN mean and infinite variance.
    """

    mean: Array
    variance: Array
    states: States | None


def smoother(method: Method) -> Method:
    """`on_fit` and `model_method` for `smooth`, which fills no gap that lacks regressors."""
    compiled = model_method(method)

    @functools.wraps(method)
    def smooth(self: Any, params: Any, y: Any, *, exog: Any = None) -> Smoothed:
        smoothed = compiled(self, params, y, exog=exog)
        if exog is None:
            return smoothed
        given = (jnp.asarray(x) if is_traced(x) else as_floats(x) for x in (y, exog))
        return _without_guesses(smoothed, *given)

    return on_fit_giving(Gives.VALUES)(cast(Method, smooth))


@jax.jit
def _without_guesses(smoothed: Smoothed, y: Array, exog: Array) -> Smoothed:
    mean, variance = smoothed.mean, smoothed.variance
    y = y.reshape(mean.shape).astype(mean.dtype)
    lacking = jnp.isnan(exog).reshape(len(y), -1).any(1).reshape(-1, *[1] * (y.ndim - 1))
    variance = jnp.where(lacking, jnp.where(jnp.isnan(y), y, 0), variance)
    return Smoothed(jnp.where(lacking, y, mean), variance, smoothed.states)


def known_states(moments: Moments, unknown: Array, started: Array) -> States:
    """States over time, from their finite parts and the masks `unknown` (T, m), `started` (T,)."""
    cov = jnp.where(unknown[:, :, None] | unknown[:, None], jnp.inf, moments.cov)
    mean = jnp.where(started[:, None] & ~unknown, moments.mean, jnp.nan)
    return States(mean, jnp.where(started[:, None, None], cov, jnp.nan))


def smooth_chain(chain: Chain, y: Array) -> Smoothed:
    """Smooth `y`, (T,) or (T, k). The states are the chain's readout, if it has one."""
    columns = y.reshape(len(y), -1)
    found, started = kalman_smoother(chain, columns), has_started(~jnp.isnan(columns))
    mean = jnp.where(started[:, None] & ~found.unknown, found.mean, jnp.nan)
    variance = jnp.where(found.unknown, jnp.inf, found.variance)
    variance = jnp.where(started[:, None], variance, jnp.nan)
    states = known_states(found.readout, found.readout_unknown, started)
    return Smoothed(
        mean.reshape(y.shape), variance.reshape(y.shape), states if states.mean.size else None
    )
