"""The bootstrap-after-bootstrap for autoregressions (Kilian, 1998; Kim, 2001)."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.batching.series import Series, row_shape
from tsjax.data.arguments import Levels, check_levels, check_size, positive_int
from tsjax.evaluation.paths import draw_rows
from tsjax.models.arima import ARIMA
from tsjax.models.predictions import Forecast, simulated_forecast
from tsjax.numerics.dense import inverse
from tsjax.numerics.gaps import observed_mean, shift, start_index
from tsjax.numerics.least_squares import lag_matrix
from tsjax.numerics.polynomials import ar_to_pacf, with_leading_one
from tsjax.results.calls import future_of
from tsjax.results.fit import Fit

# The shares of the bias to remove, of which the largest that leaves a stationary model is used.
_SHARES = np.linspace(1, 0, 11)


def bias_corrected_forecast(
    fit: Fit,
    h: int,
    level: Levels = (80, 95),
    *,
    replications: int = 1000,
    key: Array | None = None,
) -> Forecast:
    """Forecasts of an `ARIMA((p, d, 0))` that allow for the error and bias of its estimates.

    Short samples make an autoregression look less persistent than it is. One bootstrap of
    least-squares refits measures that bias, and a second, from the corrected model, gives the
    paths whose quantiles are the intervals. The mean is the corrected model's forecast.
    """
    model = getattr(fit, "model", None)
    if not isinstance(model, ARIMA) or not model.order[0] or any(model._orders[1:]):
        raise ValueError(f"This needs the fit of an autoregression, ARIMA((p, d, 0)), not {model}.")
    if fit.exog is not None or fit._held is not None:
        raise ValueError("The refits take no regressors or fixed values; use bootstrap_forecast.")
    future_of(fit, h, None)
    keywords = {"h": h, "levels": check_levels(level), "key": key}
    keywords["count"] = positive_int(replications, "replications", 2)
    check_size(replications=replications, steps=h + row_shape(fit._stack().y)[0])
    return fit._dated(fit._map(_forecast, keywords))


class _Autoregression(NamedTuple):
    intercept: Array
    ar: Array


def _forecast(
    model: ARIMA,
    series: Series,
    *,
    h: int,
    levels: tuple[float, ...],
    count: int,
    key: Array | None,
) -> Forecast:
    units, order = model.parameterization.units(series.y, None), model.order[0]
    assert units is not None
    y = units.standardize(series.y, None)[0]
    # With the start moved to the front, the draws do not depend on any padding.
    w = model._differencing.apply(y)
    w = shift(w, -start_index(w))
    keys = jax.random.split(jax.random.key(0) if key is None else key, 3)

    def estimate(w: Array, bias: Array | None = None) -> tuple[_Autoregression, Array]:
        return _least_squares(w, order, model._has_constant, bias)

    def refits(truth: _Autoregression, key: Array, bias: Array | None) -> _Autoregression:
        many = jax.tree.map(lambda leaf: lax.broadcast(leaf, (count,)), truth)
        given = jnp.where(jnp.arange(len(w)) < order, w, jnp.nan)
        samples = _simulate(many, given, pool, key, 0)
        return jax.vmap(lambda x: estimate(jnp.where(jnp.isnan(w), w, x), bias)[0], 1)(samples)

    plain, pool = estimate(w)
    bias = refits(plain, keys[0], None).ar.mean(0) - plain.ar
    corrected = estimate(w, bias)[0]

    def ahead(models: _Autoregression, pool: Array) -> Array:
        integrated = jax.vmap(lambda ar: -model._differencing.times(with_leading_one(-ar))[1:])
        given = jnp.pad(y, (0, h), constant_values=jnp.nan)
        paths = _simulate(models._replace(ar=integrated(models.ar)), given, pool, keys[2], -len(y))
        return units.loc + units.scale * paths[-h:].T

    mean = ahead(jax.tree.map(lambda leaf: leaf[None], corrected), 0 * pool)[0]
    paths = ahead(refits(corrected, keys[1], bias), pool)
    return dataclasses.replace(simulated_forecast(paths, levels), mean=mean)


def _least_squares(
    w: Array, order: int, constant: bool, bias: Array | None
) -> tuple[_Autoregression, Array]:
    """The estimate less any `bias`, and its residuals, centred and scaled for the lost freedom."""
    table = lag_matrix(w, range(order + 1))
    used = ~jnp.isnan(table).any(1, keepdims=True)
    means = observed_mean(jnp.where(used, table, jnp.nan)) * constant
    table = jnp.where(used, table - means[None], 0)
    moments = (table[:, :, None] * table[:, None]).sum(0)
    ridge = jnp.finfo(w.dtype).eps * (1 + moments[0, 0]) * jnp.eye(order, dtype=w.dtype)
    ar = inverse(moments[1:, 1:] + ridge) @ moments[0, 1:]
    if bias is not None:
        choices = ar[None] - jnp.asarray(_SHARES, w.dtype)[:, None] * bias[None]
        stationary = (jnp.abs(jax.vmap(ar_to_pacf)(choices)) < 1).all(1)
        ar = jnp.where(stationary[-1], choices[jnp.argmax(stationary)], ar)
    residuals = jnp.where(used[:, 0], table[:, 0] - table[:, 1:] @ ar, jnp.nan)
    inflation = jnp.sqrt(used.sum() / jnp.maximum(used.sum() - order - constant, 1))
    residuals = (residuals - observed_mean(residuals)) * inflation.astype(w.dtype)
    return _Autoregression(means[0] - means[1:] @ ar, ar), residuals


def _simulate(models: _Autoregression, given: Array, pool: Array, key: Array, first: int) -> Array:
    """A path (T, B) for each of B models, which takes the `given` values that are not NaN."""
    count = len(models.ar)
    keys = jax.vmap(lambda time: jax.random.fold_in(key, time))(first + jnp.arange(len(given)))
    errors = jax.vmap(lambda key: draw_rows(pool, key, count))(keys)
    started = jnp.arange(len(given)) >= start_index(given)

    def step(lags: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        known, error, started = row
        value = models.intercept + (models.ar.T * lags).sum(0) + error
        value = jnp.where(jnp.isnan(known), jnp.where(started, value, 0), known)
        return jnp.concatenate([value[None], lags[:-1]]), value

    return lax.scan(step, jnp.zeros_like(models.ar.T), (given, errors, started))[1]
