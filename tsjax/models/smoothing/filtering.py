"""One-step predictions and the likelihood, for parameters in error form."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from tsjax.models.predictions import Filtered
from tsjax.models.smoothing.params import Form, SmoothingParams, pick
from tsjax.models.smoothing.recursion import smooth
from tsjax.models.units import Units, positive_variance, typical_size
from tsjax.numerics.gaps import start_index
from tsjax.numerics.gaussian import gaussian_terms


def loglik_terms(form: Form, params: SmoothingParams, y: Array) -> Array:
    """Each time point's normal log density (T,); 0 at gaps."""
    mean = smooth(form, params, y)[0].mean
    sigma2 = positive_variance(params.sigma2, pick(form.error, 1, typical_size(y)))
    return gaussian_terms(y, mean, sigma2 * pick(form.error, mean**2, 1), ~jnp.isnan(y))


def one_step(form: Form, params: SmoothingParams, y: Array) -> Filtered:
    """Predictions from the series' start on, and the last state with the next season first."""
    steps, _, state = smooth(form, params, y)
    if state.season is not None:
        state = state._replace(season=jnp.roll(state.season, -len(y)))
    variance = params.sigma2 * pick(form.error, steps.mean**2, jnp.ones_like(y))
    started = jnp.arange(len(y)) >= start_index(y)
    mean, variance = (jnp.where(started, x, jnp.nan) for x in (steps.mean, variance))
    return Filtered(mean, variance, y - mean, state)


def rescale(form: Form, params: SmoothingParams, units: Units) -> SmoothingParams:
    """The same model for data in `units`; multiplicative parts have no units."""

    def scaled(value: Array | None, unitless: bool, power: int = 1) -> Array | None:
        return None if value is None else value * pick(unitless, 1, units.scale**power)

    return dataclasses.replace(
        params,
        initial_level=units.loc + units.scale * params.initial_level,
        initial_trend=scaled(params.initial_trend, form.trend),
        initial_season=scaled(params.initial_season, form.season),
        sigma2=scaled(params.sigma2, form.error, 2),
    )
