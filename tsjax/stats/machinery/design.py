"""Pieces that the regressions behind the tests share."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.numerics.gaps import start_index
from tsjax.numerics.least_squares import LeastSquares

TRENDS = {"n": "no constant", "c": "constant", "ct": "constant and trend"}


def trend_terms(y: Array, trend: str) -> Array:
    """The columns (T, 0, 1 or 2) of "n", "c" or "ct"; time counts from the series' own start."""
    time = (jnp.arange(len(y)) - start_index(y)).astype(y.dtype)
    return jnp.column_stack([jnp.ones_like(y), time])[:, : list(TRENDS).index(trend)]


def design_matrix(y: Array, exog: Array | None, constant: bool) -> Array:
    """The constant, if asked for, and then the regressors."""
    terms = trend_terms(y, "c" if constant else "n")
    return terms if exog is None else jnp.hstack([terms, exog.astype(y.dtype)])


def has_noise(fit: LeastSquares, y: Array) -> Array:
    """Whether the residuals are more than the rounding errors of data the size of `y`."""
    return (fit.df_resid > 0) & (fit.rss > float(jnp.finfo(y.dtype).eps) ** 1.6 * jnp.nansum(y**2))


def last_columns_f(fit: LeastSquares, count: int) -> Array:
    """The F statistic for dropping the last `count` columns of the regression."""
    return (fit.effects[-count:] ** 2).sum() / fit.kept[-count:].sum() * fit.df_resid / fit.rss


def t_ratios(fit: LeastSquares) -> Array:
    """Each coefficient over its classical standard error; zero for a dropped column."""
    variance = jnp.where(fit.kept, jnp.diag(fit.inverse_gram), 1) * fit.rss / fit.df_resid
    return fit.coef / jnp.sqrt(variance)


def where_defined(defined: Array, value: Array) -> Any:
    """`value`, or NaN."""
    return jnp.where(defined, value, jnp.nan)


def blank_unless(defined: Array, result: Any) -> Any:
    """The pytree `result`, or NaN in each of its floats."""
    return jax.tree.map(
        lambda leaf: where_defined(defined, leaf) if eqx.is_inexact_array(leaf) else leaf, result
    )
