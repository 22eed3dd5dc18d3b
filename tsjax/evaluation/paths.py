"""Future sample paths of a fit, with the model's own errors or with its residuals."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.series import Series, where_rows
from tsjax.batching.status import Status
from tsjax.data.arguments import Levels, check_levels, check_size, one_of, positive_int
from tsjax.models.base import Model, step_keys
from tsjax.models.methods import exog_keyword
from tsjax.models.predictions import Forecast, simulated_forecast
from tsjax.numerics import dense
from tsjax.numerics.gaps import observed_mean
from tsjax.results.calls import future_of
from tsjax.results.fit import Fit


def sample_paths(
    fit: Fit,
    h: int,
    paths: int = 1000,
    *,
    bootstrap: bool = False,
    key: Array | None = None,
    exog: Any = None,
) -> Any:
    """Simulated futures: (paths, h), with a leading N for a panel and a last k for a system.

    The errors follow the model's own distribution, or with `bootstrap` are drawn from the series'
    standardised residuals. Each position in a panel has draws of its own, so paths can be summed
    across series. `exog` holds the regressors' future rows.
    """
    future = future_of(fit, h, exog)
    rows = np.arange(np.size(fit.loglik), dtype=np.int32)
    keywords = {"h": h, "paths": positive_int(paths, "paths"), "key": key}
    keywords["bootstrap"] = one_of(bootstrap, "bootstrap", (False, True))
    check_size(series=len(rows), paths=paths, steps=h)
    draws = fit._with_axis(fit._map(_paths, keywords, future=future, own={"row": rows}))
    return fit._without_axis(where_rows(fit._with_axis(fit._status) != int(Status.OUTDATED), draws))


def bootstrap_forecast(
    fit: Fit,
    h: int,
    level: Levels = (80, 95),
    *,
    paths: int = 2000,
    key: Array | None = None,
    exog: Any = None,
) -> Forecast:
    """The fit's point forecasts, with the variances and quantiles of residual-bootstrap paths.

    These follow skewed and heavy-tailed errors. They take the parameters as known.
    """
    future = future_of(fit, h, exog)
    keywords = {"h": h, "paths": positive_int(paths, "paths", 2), "key": key}
    check_size(paths=paths, steps=h)
    return fit._dated(
        fit._map(_bootstrap, keywords | {"levels": check_levels(level)}, future=future)
    )


def draw_rows(pool: Array, key: Array, count: int) -> Array:
    """`count` of the complete rows of `pool`, with replacement; zeros if it has none."""
    unusable = jnp.isnan(pool).reshape(len(pool), -1).any(1)
    picks = jax.random.bits(key, (count,), jnp.uint32) % jnp.maximum((~unusable).sum(), 1)
    return jnp.nan_to_num(pool[jnp.argsort(unusable)][picks])


def _paths(
    model: Model, series: Series, *, h: int, paths: int, key: Array | None, bootstrap: bool
) -> Array:
    params, y, regressors = series.params, series.y, exog_keyword(series.all_exog)
    key = jax.random.fold_in(
        jax.random.key(0) if key is None else key, (series.keywords or {}).get("row", 0)
    )
    if bootstrap:
        pool = _past_shocks(model, series)
        shocks = jax.vmap(lambda key: draw_rows(pool, key, paths))(step_keys(key, h))
    else:
        like = jnp.zeros((paths, *y.shape[1:]), y.dtype)
        shocks = jax.vmap(lambda key: model.draw_shocks(params, key, like))(step_keys(key, h))
    return jax.vmap(lambda one: model.extend(params, y, one, **regressors), 1)(shocks)


def _past_shocks(model: Model, series: Series) -> Array:
    """The standardised residuals, with mean 0 and, across a system's columns too, covariance 1."""
    z = model.past_shocks(series.params, series.y, **exog_keyword(series.exog))
    z = z.reshape(len(z), -1)
    complete = ~jnp.isnan(z).any(1, keepdims=True)
    z = jnp.where(complete, z - observed_mean(jnp.where(complete, z, jnp.nan))[None], 0)
    cov = z.T @ z / jnp.maximum(complete.sum(), 1) + 1e-12 * jnp.eye(z.shape[1], dtype=z.dtype)
    white = dense.solve_triangular(dense.cholesky(cov), z.T, lower=True).T
    return jnp.where(complete, white, jnp.nan).reshape(series.y.shape)


def _bootstrap(
    model: Model, series: Series, *, h: int, levels: tuple[float, ...], **options: Any
) -> Forecast:
    draws, params = _paths(model, series, h=h, bootstrap=True, **options), series.params
    point = model.forecast(params, series.y, h, level=None, **exog_keyword(series.all_exog))
    covariance = None
    if draws.ndim == 3:
        centred = draws - draws.mean(0, keepdims=True)
        covariance = jnp.einsum("psi,psj->sij", centred, centred) / len(draws)
    simulated = simulated_forecast(draws, levels)
    return dataclasses.replace(simulated, mean=point.mean, covariance=covariance)
